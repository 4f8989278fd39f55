/** The names of a spool's files. None is a name that rsyslog uses, so its files can lie beside ours. */
import { constants } from "node:fs";
import { join } from "node:path";
import { type Bytes, bytesOf, decodeUtf8, encodeUtf8 } from "../../message/bytes.js";
import * as fs from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";

const SEGMENT = /^(.+)\.(\d{15})-([0-9a-f]{16})\.seg$/s;
const CURSOR = /^(.+)\.cursor$/s;
const RSYSLOG = /^(.+)\.(?:\d{8}|qi)$/s;
/** How rsyslog's queue files begin, which tells them from a log with a date in its name. */
const RSYSLOG_START = /^<(Obj|OPB):/;

export interface SegmentName {
  readonly lane: Lane;
  readonly path: Bytes;
  /** The sequence number of its first record. */
  readonly first: number;
  /** Eight random bytes: the marker that begins each record, then the seed of its checksum. */
  readonly key: Buffer;
}

export interface SpoolFiles {
  readonly lane: Lane;
  readonly directory: string;
  readonly name: string;
  /** Oldest first. */
  readonly segments: SegmentName[];
  readonly rsyslogFiles: string[];
}

export function segmentName({ lane, directory, name }: SpoolFiles, first: number, key: Buffer): SegmentName {
  const file = `${name}.${String(first).padStart(15, "0")}-${key.toString("hex")}.seg`;
  return { lane, path: encodeUtf8(join(directory, file)), first, key };
}

export function pathOf({ directory, name }: SpoolFiles, kind: "cursor" | "lock" | "damaged"): Bytes {
  return encodeUtf8(join(directory, `${name}.${kind}`));
}

async function isRsyslogs({ lane, directory }: SpoolFiles, file: string): Promise<boolean> {
  const start = await lane.callInTime(fs.readFile, encodeUtf8(join(directory, file)), 5).catch(() => undefined);
  // What cannot be read cannot be ruled out.
  return start === undefined || RSYSLOG_START.test(bytesOf(start));
}

export function noFiles(directory: string, name: string): SpoolFiles {
  return { lane: Lane.of(`spool ${directory} ${name}`), directory, name, segments: [], rsyslogFiles: [] };
}

/** The spools in a folder, ours and rsyslog's, or only the one of that name. */
export async function findSpools(directory: string, only?: string): Promise<SpoolFiles[]> {
  const spools = new Map<string, SpoolFiles>();
  const entries = await Lane.of(`spool ${directory}`).callInTime(fs.readdir, encodeUtf8(directory));
  const files = entries.filter(({ type }) => type !== constants.S_IFDIR).map(({ name }) => decodeUtf8(name));
  for (const file of files.sort()) {
    const [, name, first, key] = SEGMENT.exec(file) ?? CURSOR.exec(file) ?? RSYSLOG.exec(file) ?? [];
    if (name === undefined || (only !== undefined && name !== only)) continue;
    const spool = spools.get(name) ?? noFiles(directory, name);
    if (key !== undefined) {
      spool.segments.push(segmentName(spool, Number(first), Buffer.from(key, "hex")));
    } else if (RSYSLOG.test(file)) {
      // Only the first of these files is read to see whether it is rsyslog's, as thousands may follow.
      if (spool.rsyslogFiles.length === 0 && !(await isRsyslogs(spool, file))) continue;
      spool.rsyslogFiles.push(file);
    }
    spools.set(name, spool);
  }
  return [...spools.values()];
}
