/** librdkafka's partitioners, bit for bit, so that a key stays on its partition when rsyslog is replaced. */
import { crc32 } from "node:zlib";
import { murmur2 } from "@platformatic/kafka";
import { type Bytes, EMPTY, toBuffer } from "../../message/bytes.js";
import type { ProducerSettings } from "./parameters.js";

/** A number from which the partition follows, or undefined if any will do. */
export type KeyHash = (key: Bytes | undefined) => number | undefined;

/** The hash of Kafka's Java client. */
function javaHash(key: Bytes): number {
  return murmur2(toBuffer(key)) & 0x7fff_ffff;
}

function fnv1a(key: Bytes): number {
  let hash = 0x811c_9dc5 | 0;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x0100_0193);
  return Math.abs(hash);
}

export function keyHashOf(partitioner: ProducerSettings["partitioner"]): KeyHash {
  const consistent = (key: Bytes): number => crc32(toBuffer(key));
  const hashes: Record<typeof partitioner, KeyHash> = {
    random: () => undefined,
    consistent: (key = EMPTY) => consistent(key),
    consistent_random: (key) => (key ? consistent(key) : undefined),
    murmur2: (key = EMPTY) => javaHash(key),
    murmur2_random: (key) => (key === undefined ? undefined : javaHash(key)),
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
