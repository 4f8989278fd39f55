/**
 * The state file of one input: JSON, `{ "version": 2, "files": [Position, ...], "neighbours": [Neighbours, ...] }`.
 * A file is known by checksums of its text as well as by its inode, since inodes are reused and files are copied.
 * Rotated files stay listed until all their lines are safe. Paths have one character for each byte.
 */
import { basename, join } from "node:path";
import { crc32 } from "node:zlib";
import { type Bytes, encodeUtf8 } from "../../message/bytes.js";
import { readdir, readFile } from "../../system/file-calls.js";
import type { Inspection } from "../../system/inspect.js";
import type { Checkpoint } from "../shared/checkpoint.js";
import { stateLane } from "../shared/state-file.js";

const VERSION = 2;
export const HEAD_BYTES = 1024;
export const TAIL_BYTES = 256;
const MAX_RSYSLOG_STATE_BYTES = 64 << 10;

/** A place in a file. */
export interface Mark {
  readonly offset: number;
  /** Of the TAIL_BYTES before it, where they are known. */
  readonly tailCrc32?: number | undefined;
}

export interface Fingerprint {
  /** In decimal. The device is left out, as its number may change at a reboot. */
  readonly inode: string;
  readonly birth?: string | undefined;
  readonly headLength: number;
  readonly headCrc32: number;
}

/** Everything before its offset is delivered or on disk. */
export interface Position extends Fingerprint, Mark {
  /** The name under which the pattern matched it. */
  readonly path: Bytes;
  /** Where it was last found, if not there: a link's target, or a rotated name. */
  readonly location?: Bytes | undefined;
  /** The inode of the folder of that place. */
  readonly folder?: string | undefined;
  /** It has lost its name and was read to its end. It is listed in case it comes back. */
  readonly finished?: true | undefined;
  /** Only over a reload: where reading goes on, and the batches that are still on their way. */
  readonly reading?: { readonly mark: Mark; readonly checkpoint: Checkpoint<Mark> };
}

export interface Neighbour extends Fingerprint {
  readonly size: number;
}

/** The files beside a log that are named like rotations of it, and hold nothing that is still to be found. */
export interface Neighbours {
  readonly path: Bytes;
  /** The inode of their folder. */
  readonly folder: string;
  readonly files: readonly Neighbour[];
}

export interface State {
  readonly files: readonly Position[];
  readonly neighbours: readonly Neighbours[];
  /** Only in version 1, which listed no neighbours. Rotations that were last changed before this time count as read. */
  readonly savedAtMs?: number;
}

/** `twin` tells apart inputs that have the same pattern. */
export function stateFileName(pattern: string, twin: number): string {
  const readable = basename(pattern)
    .replace(/[^\w.-]/g, "_")
    .slice(0, 64);
  return `logweir-imfile-${readable}-${crc32(pattern).toString(16)}${twin > 0 ? `-${twin}` : ""}.json`;
}

export function printState(state: State): string {
  return `${JSON.stringify({ version: VERSION, ...state })}\n`;
}

const isCount = (value: unknown): boolean => Number.isSafeInteger(value) && Number(value) >= 0;
const isText = (value: unknown): boolean => typeof value === "string";

function isFingerprint(value: Partial<Fingerprint> | null): boolean {
  return isText(value?.inode) && isCount(value?.headLength) && isCount(value?.headCrc32);
}

function isPosition(value: Partial<Position> | null): boolean {
  return isFingerprint(value) && isCount(value?.offset) && isText(value?.path) && isText(value?.location ?? "");
}

function isNeighbours(value: Partial<Neighbours> | null): boolean {
  return isText(value?.path) && Array.isArray(value?.files) && value.files.every(isFingerprint);
}

export function parseState(text: string): State {
  const { version, savedAtMs, files, neighbours } = JSON.parse(text) as Partial<State> & { version?: unknown };
  if (version !== 1 && version !== VERSION) {
    throw new Error(`it has format version ${version}, and this logweir reads up to ${VERSION}`);
  }
  if (Array.isArray(files) && files.every(isPosition)) {
    if (version === 1 && typeof savedAtMs === "number") {
      return { savedAtMs, files: files.map((file) => ({ ...file, path: encodeUtf8(file.path) })), neighbours: [] };
    }
    if (Array.isArray(neighbours) && neighbours.every(isNeighbours)) return { files, neighbours };
  }
  throw new Error("it is damaged");
}

export function fingerprintOf({ inode, birth, head }: Inspection): Fingerprint {
  return { inode, birth: birth === "0" ? undefined : birth, headLength: head.length, headCrc32: crc32(head) };
}

export function hasInodeOf({ inode, birth }: Inspection, known: Fingerprint): boolean {
  return inode === known.inode && (birth === "0" || birth === (known.birth ?? birth));
}

export function beginsAs({ head }: { readonly head: Buffer }, { headLength, headCrc32 }: Fingerprint): boolean {
  return head.length >= headLength && crc32(head.subarray(0, headLength)) === headCrc32;
}

/** Whether the bytes that were read before a mark are all there, and as they were. */
export function leadsUpTo(tail: Buffer, { offset, tailCrc32 }: Mark): boolean {
  return tail.length === Math.min(TAIL_BYTES, offset) && (tailCrc32 === undefined || tailCrc32 === crc32(tail));
}

/** Where rsyslog had got to, by inode and path, so that changing over neither repeats nor skips lines. */
export async function rsyslogOffsets(workDirectory: string): Promise<Map<string, number>> {
  const offsets = new Map<string, number>();
  const [lane, folder] = [stateLane(workDirectory), encodeUtf8(join(workDirectory, "/"))];
  const add = async (name: Bytes): Promise<void> => {
    const inode = /^imfile-state:(\d+)/.exec(name)?.[1];
    if (inode === undefined) return;
    const text = await lane.callInTime(readFile, (folder + name) as Bytes, MAX_RSYSLOG_STATE_BYTES);
    const state = JSON.parse(text.toString("latin1")) as Record<string, unknown>;
    const offset = Math.min(Number(state.curr_offs), Number(state.strt_offs ?? state.curr_offs));
    if (Number.isSafeInteger(offset)) offsets.set(`${inode} ${state.filename}`, offset);
  };
  // Without its state a file is read from its start, which loses nothing.
  await Promise.allSettled((await lane.callInTime(readdir, folder).catch(() => [])).map(({ name }) => add(name)));
  return offsets;
}
