/** The names of a spool's files. None is a name that rsyslog uses, so its files can lie beside ours. */
import { open, readdir } from "node:fs/promises";
import { join } from "node:path";

const SEGMENT = /^(.+)\.(\d{15})-([0-9a-f]{16})\.seg$/s;
const CURSOR = /^(.+)\.cursor$/s;
const RSYSLOG = /^(.+)\.(?:\d{8}|qi)$/s;
/** How rsyslog's queue files begin, which tells them from a log with a date in its name. */
const RSYSLOG_START = /^<(Obj|OPB):/;

export interface SegmentName {
  readonly path: string;
  /** The sequence number of its first record. */
  readonly first: number;
  /** Eight random bytes: the marker that begins each record, then the seed of its checksum. */
  readonly key: Buffer;
}

export interface SpoolFiles {
  readonly directory: string;
  readonly name: string;
  /** Oldest first. */
  readonly segments: SegmentName[];
  readonly rsyslogFiles: string[];
}

export function segmentName(directory: string, name: string, first: number, key: Buffer): SegmentName {
  return { path: join(directory, `${name}.${String(first).padStart(15, "0")}-${key.toString("hex")}.seg`), first, key };
}

export function pathOf({ directory, name }: SpoolFiles, kind: "cursor" | "lock" | "damaged"): string {
  return join(directory, `${name}.${kind}`);
}

async function isRsyslogs(path: string): Promise<boolean> {
  try {
    const file = await open(path);
    const { buffer } = await file.read(Buffer.alloc(5), 0, 5, 0).finally(() => file.close());
    return RSYSLOG_START.test(buffer.toString("latin1"));
  } catch {
    // What cannot be read cannot be ruled out.
    return true;
  }
}

export function noFiles(directory: string, name: string): SpoolFiles {
  return { directory, name, segments: [], rsyslogFiles: [] };
}

/** The spools in a folder, ours and rsyslog's, or only the one of that name. */
export async function findSpools(directory: string, only?: string): Promise<SpoolFiles[]> {
  const spools = new Map<string, SpoolFiles>();
  const entries = await readdir(directory, { withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile() || entry.isSymbolicLink()).map((entry) => entry.name);
  for (const file of files.sort()) {
    const [, name, first, key] = SEGMENT.exec(file) ?? CURSOR.exec(file) ?? RSYSLOG.exec(file) ?? [];
    if (name === undefined || (only !== undefined && name !== only)) continue;
    const spool = spools.get(name) ?? noFiles(directory, name);
    if (key !== undefined) {
      spool.segments.push(segmentName(directory, name, Number(first), Buffer.from(key, "hex")));
    } else if (RSYSLOG.test(file)) {
      // The first file of a spool vouches for the thousands that may follow.
      if (spool.rsyslogFiles.length === 0 && !(await isRsyslogs(join(directory, file)))) continue;
      spool.rsyslogFiles.push(file);
    }
    spools.set(name, spool);
  }
  return [...spools.values()];
}
