import { crc32 } from "node:zlib";
import { optionalAddon } from "./addon.js";

interface ChecksumCalls {
  checksums(buffer: Buffer, seed: number, stretches: Uint32Array): void;
}

/** The CRC-32 of each of the records that follow one another from `start`, without its first `skipped` bytes. */
export function checksumsOf(
  buffer: Buffer,
  start: number,
  ends: readonly number[],
  skipped: number,
  seed: number,
): number[] {
  const startOf = (index: number): number => (index === 0 ? start : (ends[index - 1] as number)) + skipped;
  const addon = optionalAddon<ChecksumCalls>();
  if (!addon) return ends.map((end, index) => crc32(buffer.subarray(startOf(index), end), seed));
  const stretches = new Uint32Array(2 * ends.length);
  for (let index = 0; index < ends.length; index++) {
    stretches[2 * index] = startOf(index);
    stretches[2 * index + 1] = ends[index] as number;
  }
  addon.checksums(buffer, seed, stretches);
  return ends.map((_, index) => stretches[2 * index] as number);
}
