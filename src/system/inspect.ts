/** What tells one regular file from another, taken through one descriptor so that all of it is about the same file. */
// biome-ignore lint/style/noRestrictedImports: It is what a lane runs without the addon.
import * as fs from "node:fs";
import { promisify } from "node:util";
import { type Bytes, toBuffer } from "../message/bytes.js";
import type { BlockingCall } from "./lane.js";

export interface Inspection {
  readonly dev: bigint;
  /** In decimal. */
  readonly inode: string;
  /** When the inode was made, in decimal nanoseconds. It tells a reused inode from the old one. "0" if unknown. */
  readonly birth: string;
  readonly size: number;
  readonly nlink: number;
  readonly mtimeMs: number;
  /** All before this offset is a hole. */
  readonly dataStart: number;
  readonly head: Buffer;
  readonly tail: Buffer;
}

/** O_NONBLOCK, because the name may have become a FIFO's since it was listed. */
export const READ_FLAGS = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK | fs.constants.O_NOCTTY;
const FIELD_BYTES = 7 * 8;

function decode(headLength: number, output: Buffer): Inspection {
  const fields = new BigUint64Array(output.buffer, output.byteOffset, FIELD_BYTES / 8);
  return {
    dev: fields[0] as bigint,
    inode: String(fields[1]),
    birth: String(fields[2]),
    size: Number(fields[3]),
    nlink: Number(fields[4]),
    mtimeMs: Number(BigInt.asIntN(64, fields[5] as bigint)),
    dataStart: Number(fields[6]),
    head: output.subarray(FIELD_BYTES, FIELD_BYTES + headLength),
    tail: output.subarray(FIELD_BYTES + headLength),
  };
}

async function bytesAt(fd: number, offset: number, length: number): Promise<Buffer> {
  const buffer = Buffer.alloc(length);
  return buffer.subarray(0, (await promisify(fs.read)(fd, buffer, 0, length, offset)).bytesRead);
}

/** With -1 for the descriptor, it opens the path for the time of the call. What is no regular file gives ENOENT. */
export const inspect: BlockingCall<
  [path: Bytes, fd: number, headLength: number, tailOffset: number, tailLength: number],
  Inspection
> = {
  name: "inspect",
  decode,
  async portable(path, given, headLength, tailOffset, tailLength) {
    const fd = given < 0 ? await promisify(fs.open)(toBuffer(path), READ_FLAGS) : given;
    try {
      const stats = (await promisify(fs.fstat)(fd, { bigint: true })) as fs.BigIntStats;
      if (!stats.isFile()) throw Object.assign(new Error("it is no regular file"), { code: "ENOENT" });
      // Where Node does not know the time of birth, it gives that of the last change, which would be misleading.
      const fields = BigInt64Array.of(stats.dev, stats.ino, 0n, stats.size, stats.nlink, stats.mtimeMs, 0n);
      const [head, tail] = [await bytesAt(fd, 0, headLength), await bytesAt(fd, tailOffset, tailLength)];
      return decode(head.length, Buffer.concat([Buffer.from(fields.buffer), head, tail]));
    } finally {
      if (given < 0) await promisify(fs.close)(fd);
    }
  },
};
