/**
 * The state file of one input: JSON, `{ "version": 1, "savedAtMs": ..., "files": [Position, ...] }`.
 * A file is known by the checksum of its first bytes as well as by its inode, since inodes are reused and files are
 * copied. Rotated files stay listed until all their lines are safe.
 */
import { readdir, readFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { crc32 } from "node:zlib";

const VERSION = 1;
export const HEAD_BYTES = 1024;

export interface Position {
  /** The name under which the pattern matched it. */
  readonly path: string;
  /** In decimal. The device is left out, as its number may change at a reboot. */
  readonly inode: string;
  /** Everything before it is delivered or on disk. */
  readonly offset: number;
  readonly headLength: number;
  readonly headCrc32: number;
}

export interface State {
  readonly savedAtMs: number;
  readonly files: readonly Position[];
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

function isPosition(value: Partial<Position> | null): boolean {
  const counts = [value?.offset, value?.headLength, value?.headCrc32];
  const texts = [value?.path, value?.inode];
  return (
    counts.every((count) => Number.isSafeInteger(count) && Number(count) >= 0) &&
    texts.every((text) => typeof text === "string")
  );
}

export function parseState(text: string): State {
  const { version, savedAtMs, files } = JSON.parse(text) as Partial<State> & { version?: unknown };
  if (version !== VERSION) throw new Error(`it has format version ${version}, and this logweir reads ${VERSION}`);
  if (typeof savedAtMs !== "number" || !Array.isArray(files) || !files.every(isPosition))
    throw new Error("it is damaged");
  return { savedAtMs, files };
}

export function beginsAs(head: Buffer, { headLength, headCrc32 }: Position): boolean {
  return head.length >= headLength && crc32(head.subarray(0, headLength)) === headCrc32;
}

/** Where rsyslog had got to, by inode and path, so that changing over neither repeats nor skips lines. */
export async function rsyslogOffsets(folder: string): Promise<Map<string, number>> {
  const offsets = new Map<string, number>();
  for (const name of await readdir(folder).catch(() => [])) {
    const inode = /^imfile-state:(\d+)/.exec(name)?.[1];
    if (inode === undefined) continue;
    try {
      const state = JSON.parse(await readFile(join(folder, name), "utf8")) as Record<string, unknown>;
      const offset = Math.min(Number(state.curr_offs), Number(state.strt_offs ?? state.curr_offs));
      if (Number.isSafeInteger(offset)) offsets.set(`${inode} ${state.filename}`, offset);
    } catch {
      // Without it the file is read from its start, which loses nothing.
    }
  }
  return offsets;
}
