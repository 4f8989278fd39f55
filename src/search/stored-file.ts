import { closeSync, constants, fstatSync, openSync, readSync, type Stats, statSync } from "node:fs";
import { type Bytes, toBuffer } from "../message/bytes.js";

/**
 * This many files stay open, so a rotation during the search does not affect them. The others are opened anew for each
 * read.
 */
const MAX_OPEN = 200;

let openCount = 0;

export function identityOf({ dev, ino }: Stats): string {
  return `${dev} ${ino}`;
}

/** Undefined if there is no such file, or it cannot be reached. */
export function statusOf(path: Bytes): Stats | undefined {
  try {
    return statSync(toBuffer(path));
  } catch {
    return undefined;
  }
}

/** Differs once a file has been written or replaced. */
export function stateOf({ ino, size, mtimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs}`;
}

/** The bytes of a file as they lie on the disk. */
export class StoredFile {
  readonly status: Stats;
  private fd: number | undefined = undefined;

  /** Throws unless it is a regular file that can be read. */
  constructor(
    private readonly path: Bytes,
    private readonly followsLinks: boolean,
  ) {
    const fd = this.open();
    this.status = fstatSync(fd);
    if (this.status.isFile() && openCount < MAX_OPEN) {
      this.fd = fd;
      openCount++;
    } else {
      closeSync(fd);
    }
    if (!this.status.isFile()) throw new Error(this.status.isDirectory() ? "it is a folder" : "it is no regular file");
  }

  /** Reads no further than the size that the file had when it was opened. */
  read(into: Buffer, position: number): number {
    const length = Math.max(0, Math.min(into.length, this.status.size - position));
    if (length === 0) return 0;
    const fd = this.fd ?? this.open();
    try {
      if (fd !== this.fd && fstatSync(fd).ino !== this.status.ino) throw new Error("it was rotated during the search");
      const count = readSync(fd, into, 0, length, position);
      if (count === 0) throw new Error("it was cut short during the search");
      return count;
    } finally {
      if (fd !== this.fd) closeSync(fd);
    }
  }

  slice(position: number, length: number): Buffer {
    const buffer = Buffer.allocUnsafe(length);
    return buffer.subarray(0, this.read(buffer, position));
  }

  close(): void {
    if (this.fd === undefined) return;
    closeSync(this.fd);
    this.fd = undefined;
    openCount--;
  }

  private open(): number {
    const { O_RDONLY, O_NONBLOCK, O_NOCTTY, O_NOFOLLOW } = constants;
    return openSync(toBuffer(this.path), O_RDONLY | O_NONBLOCK | O_NOCTTY | (this.followsLinks ? 0 : O_NOFOLLOW));
  }
}
