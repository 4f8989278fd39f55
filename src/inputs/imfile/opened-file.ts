import { constants } from "node:fs";
import { type FileHandle, open, readdir, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { beginsAs, HEAD_BYTES, type Position } from "./state.js";

/** What follows a log's name once it is rotated: ".1", "-20260101" or ".old". Not ".gz". */
const ROTATED_SUFFIX = /^[._-](?:\d[\d._T:-]*|old)$/;
/** A rotation that is under way renames files between the listing of a folder and their opening. */
const SEARCHES = 3;

export interface OpenedFile {
  readonly handle: FileHandle;
  readonly inode: string;
  /** Device and inode: the same for all names of a file. */
  readonly identity: string;
  readonly size: number;
  readonly changedAtMs: number;
  readonly head: Buffer;
}

export function identityOf({ dev, ino }: { dev: bigint; ino: bigint }): string {
  return `${dev}:${ino}`;
}

export async function openFile(path: string): Promise<OpenedFile> {
  // O_NONBLOCK, because the name may have become a FIFO's since it was listed.
  const handle = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = await handle.stat({ bigint: true });
    if (!stats.isFile()) throw new Error(`${path} is no regular file`);
    const { buffer, bytesRead } = await handle.read(Buffer.alloc(HEAD_BYTES), 0, HEAD_BYTES, 0);
    const [size, changedAtMs] = [Number(stats.size), Number(stats.mtimeMs)];
    return {
      handle,
      inode: String(stats.ino),
      identity: identityOf(stats),
      size,
      changedAtMs,
      head: buffer.subarray(0, bytesRead),
    };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

export function continues(file: OpenedFile, position: Position): boolean {
  return file.size >= position.offset && beginsAs(file.head, position);
}

export interface Sibling {
  readonly path: string;
  readonly inode: string;
  readonly identity: string;
  readonly changedAtMs: number;
}

/** Looks for files beside others, listing each folder once. One serves one look at the disk. */
export class Neighbourhood {
  private readonly names = new Map<string, string[]>();
  private readonly files = new Map<string, Sibling[]>();

  /** The regular files in a path's folder, the least recently changed first. */
  async siblingsOf(path: string): Promise<Sibling[]> {
    const found = this.files.get(dirname(path)) ?? (await describe(await this.list(dirname(path))));
    this.files.set(dirname(path), found);
    return found;
  }

  /** Of those, the ones that are named like its rotations. */
  async rotationsOf(path: string): Promise<Sibling[]> {
    return describe((await this.list(dirname(path))).filter((sibling) => isRotationOf(path, sibling)));
  }

  private async list(folder: string): Promise<string[]> {
    const paths = this.names.get(folder) ?? (await readdir(folder).catch(() => [])).map((name) => join(folder, name));
    this.names.set(folder, paths);
    return paths;
  }
}

async function describe(paths: readonly string[]): Promise<Sibling[]> {
  const found: Sibling[] = [];
  for (const path of paths) {
    const stats = await stat(path, { bigint: true }).catch(() => undefined);
    if (!stats?.isFile()) continue;
    found.push({
      path,
      inode: String(stats.ino),
      identity: identityOf(stats),
      changedAtMs: Number(stats.mtimeNs) / 1e6,
    });
  }
  return found.sort((a, b) => a.changedAtMs - b.changedAtMs);
}

function isRotationOf(path: string, sibling: string): boolean {
  return sibling.startsWith(path) && ROTATED_SUFFIX.test(basename(sibling).slice(basename(path).length));
}

/**
 * Opens the file in which a position's text now is: the same inode under any name, or a copy under a like name.
 * A copy may end before the position, as lines that came between the copying and the truncation were read too.
 */
export async function findAgain(position: Position, siblings: readonly Sibling[]): Promise<OpenedFile | undefined> {
  const stem = position.path.replace(/\.[^./]*$/, "");
  const same = siblings.filter(
    ({ inode, path }) => inode === position.inode && (position.headLength > 0 || path.startsWith(stem)),
  );
  const copies = siblings.filter(
    ({ path }) => position.headLength > 0 && (path === position.path || isRotationOf(position.path, path)),
  );
  for (const { path, inode } of [...same, ...copies.reverse()]) {
    const file = await openFile(path).catch(() => undefined);
    const isCopy = inode !== position.inode && path !== position.path;
    if (file && (isCopy ? beginsAs(file.head, position) : continues(file, position))) return file;
    await file?.handle.close();
  }
  return undefined;
}

/** Opens the files of as many positions as can be found, a different one for each. */
export async function findAll(positions: readonly Position[]): Promise<Map<Position, OpenedFile>> {
  const found = new Map<Position, OpenedFile>();
  const taken = new Set<string>();
  for (let search = 0; search < SEARCHES; search++) {
    const near = new Neighbourhood();
    for (const position of positions.filter((one) => !found.has(one))) {
      const free = (await near.siblingsOf(position.path)).filter(({ identity }) => !taken.has(identity));
      const file = await findAgain(position, free);
      if (file && !taken.has(file.identity)) {
        found.set(position, file);
        taken.add(file.identity);
      } else await file?.handle.close();
    }
  }
  return found;
}
