/** librdkafka's partitioners, bit for bit, so that a key stays on its partition when rsyslog is replaced. */
import { type Bytes, EMPTY, toBuffer } from "../../message/bytes.js";

export const PARTITIONERS = [
  "random",
  "consistent",
  "consistent_random",
  "murmur2",
  "murmur2_random",
  "fnv1a",
  "fnv1a_random",
] as const;

/** A number from which the partition follows, or undefined if any will do. */
export type KeyHash = (key: Bytes | undefined) => number | undefined;

/** The hash of Kafka's Java client. */
function murmur2(key: Bytes): number {
  const mix = 0x5bd1_e995;
  const data = toBuffer(key);
  const tail = data.length % 4;
  let hash = 0x9747_b28c ^ data.length;
  for (let at = 0; at < data.length - tail; at += 4) {
    const word = Math.imul(data.readInt32LE(at), mix);
    hash = Math.imul(hash, mix) ^ Math.imul(word ^ (word >>> 24), mix);
  }
  if (tail > 0) hash = Math.imul(hash ^ data.readUIntLE(data.length - tail, tail), mix);
  hash = Math.imul(hash ^ (hash >>> 13), mix);
  return (hash ^ (hash >>> 15)) & 0x7fff_ffff;
}

function fnv1a(key: Bytes): number {
  let hash = 0x811c_9dc5 | 0;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x0100_0193);
  return Math.abs(hash);
}

export function keyHashOf(partitioner: (typeof PARTITIONERS)[number]): KeyHash {
  const { crc32 } = process.getBuiltinModule("node:zlib");
  const consistent = (key: Bytes): number => crc32(toBuffer(key));
  const hashes: Record<typeof partitioner, KeyHash> = {
    random: () => undefined,
    consistent: (key = EMPTY) => consistent(key),
    consistent_random: (key) => (key ? consistent(key) : undefined),
    murmur2: (key = EMPTY) => murmur2(key),
    murmur2_random: (key) => (key === undefined ? undefined : murmur2(key)),
    fnv1a: (key = EMPTY) => fnv1a(key),
    fnv1a_random: (key) => (key === undefined ? undefined : fnv1a(key)),
  };
  const hash = hashes[partitioner];
  // Messages of one key come in runs.
  let last = { key: undefined as Bytes | undefined, hash: hash(undefined) };
  return (key) => {
    if (key !== last.key) last = { key, hash: hash(key) };
    return last.hash;
  };
}
