/**
 * Kafka's record batches, version 2: a header of 61 bytes, then the records, which may be compressed as a whole.
 * Records are written from and read into byte strings, without a Buffer for each: about a third of the time that
 * the library's own functions take, which also put no bound on what a batch unpacks to.
 */
import { crc32c } from "@platformatic/kafka";
import { asBytes, type Bytes, bytesOf } from "../../message/bytes.js";

/** Where the fields of the header are. */
const At = {
  length: 8,
  leaderEpoch: 12,
  version: 16,
  checksum: 17,
  attributes: 21,
  lastDelta: 23,
  firstTime: 27,
  maxTime: 35,
  producer: 43,
  count: 57,
} as const;

export const HEADER_BYTES = 61;
/** The most that a record adds to its key, value and headers. */
const RECORD_OVERHEAD_BYTES = 32;
const VERSION = 2;
const CODEC_MASK = 0x07;
const TRANSACTIONAL = 0x10;
const CONTROL = 0x20;

export interface KafkaRecord {
  readonly key: Bytes | undefined;
  readonly value: Bytes;
  readonly timeMs: number;
  /** From `encodeHeaders`. */
  readonly headers?: Bytes | undefined;
}

/** Differences of time pass 32 bits, so this is arithmetic and not shifts. */
function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}

function varintSize(value: number): number {
  let size = 1;
  for (let rest = zigzag(value); rest >= 128; rest /= 128) size++;
  return size;
}

function writeVarint(buffer: Buffer, start: number, value: number): number {
  let at = start;
  let rest = zigzag(value);
  for (; rest >= 128; rest = Math.floor(rest / 128)) buffer[at++] = rest | 128;
  buffer[at] = rest;
  return at + 1;
}

/** Their count, and then each name and value with its length. */
export function encodeHeaders(headers: readonly (readonly [name: Bytes, value: Bytes])[]): Bytes {
  const buffer = Buffer.alloc(varintSize(Number.MAX_SAFE_INTEGER));
  const varint = (value: number): Bytes => bytesOf(buffer, 0, writeVarint(buffer, 0, value));
  return asBytes(
    varint(headers.length) +
      headers
        .flat()
        .map((text) => varint(text.length) + text)
        .join(""),
  );
}

export function sizeOf({ key, value, headers }: KafkaRecord): number {
  return RECORD_OVERHEAD_BYTES + (key?.length ?? 0) + value.length + (headers?.length ?? 0);
}

/** The part of a batch that is compressed. There is at least one record. */
export function encodeRecords(records: readonly KafkaRecord[]): Buffer {
  const firstMs = (records[0] as KafkaRecord).timeMs;
  let room = 0;
  for (const record of records) room += sizeOf(record);
  const buffer = Buffer.allocUnsafe(room);
  let at = 0;
  let delta = 0;
  for (const { key, value, timeMs, headers } of records) {
    const keyLength = key?.length ?? -1;
    const lengths = varintSize(timeMs - firstMs) + varintSize(delta) + varintSize(keyLength) + varintSize(value.length);
    // One byte of attributes comes first. Without headers, their count of zero comes last.
    at = writeVarint(buffer, at, 1 + lengths + Math.max(keyLength, 0) + value.length + (headers?.length ?? 1));
    buffer[at++] = 0;
    at = writeVarint(buffer, at, timeMs - firstMs);
    at = writeVarint(buffer, at, delta++);
    at = writeVarint(buffer, at, keyLength);
    if (key) at += buffer.write(key, at, "latin1");
    at = writeVarint(buffer, at, value.length);
    at += buffer.write(value, at, "latin1");
    if (headers) at += buffer.write(headers, at, "latin1");
    else buffer[at++] = 0;
  }
  return buffer.subarray(0, at);
}

/** `body` is what `encodeRecords` made of the records, after the codec of that number. */
export function encodeBatch(records: readonly KafkaRecord[], body: Buffer, codec: number): Buffer {
  const batch = Buffer.concat([Buffer.alloc(HEADER_BYTES), body]);
  batch.writeInt32BE(batch.length - At.leaderEpoch, At.length);
  batch.writeInt32BE(-1, At.leaderEpoch);
  batch.writeInt8(VERSION, At.version);
  batch.writeInt16BE(codec, At.attributes);
  batch.writeInt32BE(records.length - 1, At.lastDelta);
  batch.writeBigInt64BE(BigInt((records[0] as KafkaRecord).timeMs), At.firstTime);
  batch.writeBigInt64BE(BigInt(records.reduce((max, { timeMs }) => Math.max(max, timeMs), 0)), At.maxTime);
  // No producer id, epoch or sequence: each is -1.
  batch.fill(0xff, At.producer, At.count);
  batch.writeInt32BE(records.length, At.count);
  batch.writeUInt32BE(crc32c(batch.subarray(At.attributes)), At.checksum);
  return batch;
}

export interface FetchedBatch {
  readonly firstOffset: number;
  /** The offset after it. Compaction leaves gaps, so this does not follow from the count. */
  readonly endOffset: number;
  readonly count: number;
  readonly codec: number;
  /** The producer, if the batch is part of a transaction. */
  readonly transaction: number | undefined;
  /** It only marks the end of a transaction. */
  readonly isControl: boolean;
  readonly body: Buffer;
}

/** The whole batches of a fetch, which may end in the middle of one. Throws at one that cannot be trusted. */
export function* splitBatches(data: Buffer): Generator<FetchedBatch> {
  for (let rest = data; rest.length > At.version; ) {
    const firstOffset = Number(rest.readBigInt64BE());
    const size = At.leaderEpoch + rest.readInt32BE(At.length);
    if (size > rest.length) return;
    if (rest[At.version] !== VERSION) throw new Error(`offset ${firstOffset} has the format from before Kafka 0.11`);
    if (size < HEADER_BYTES || crc32c(rest.subarray(At.attributes, size)) !== rest.readUInt32BE(At.checksum)) {
      throw new Error(`the batch at offset ${firstOffset} fails its checksum`);
    }
    const attributes = rest.readInt16BE(At.attributes);
    yield {
      firstOffset,
      endOffset: firstOffset + rest.readInt32BE(At.lastDelta) + 1,
      count: rest.readInt32BE(At.count),
      codec: attributes & CODEC_MASK,
      transaction: attributes & TRANSACTIONAL ? Number(rest.readBigInt64BE(At.producer)) : undefined,
      isControl: (attributes & CONTROL) !== 0,
      body: rest.subarray(HEADER_BYTES, size),
    };
    rest = rest.subarray(size);
  }
}

export interface FetchedRecord {
  readonly offset: number;
  /** Null is read as empty. */
  readonly value: Bytes;
}

/** The records from offset `from` on, out of the batch's unpacked body. */
export function decodeRecords({ firstOffset, count }: FetchedBatch, body: Buffer, from: number): FetchedRecord[] {
  const text = bytesOf(body);
  let at = 0;
  const varint = (): number => {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = body[at++];
      if (byte === undefined) throw new Error("its records are cut short");
      value += (byte & 127) * scale;
      if (byte < 128) return value & 1 ? -(value + 1) / 2 : value / 2;
    }
  };
  const records: FetchedRecord[] = [];
  for (let left = count; left > 0; left--) {
    const end = varint() + at;
    at++; // attributes
    varint(); // time
    const offset = firstOffset + varint();
    const keyLength = Math.max(varint(), 0);
    at += keyLength;
    const length = Math.max(varint(), 0);
    if (!(at + length <= end && end <= body.length)) throw new Error("a record is longer than its place");
    if (offset >= from) records.push({ offset, value: text.slice(at, at + length) });
    at = end;
  }
  return records;
}
