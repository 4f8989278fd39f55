/** A message is declared once as a `struct`, which gives its type, and its codec on the library's reader and writer. */
import { type Reader, Writer } from "@platformatic/kafka";
import { groupBy } from "../../support/group-by.js";

export interface Codec<Value> {
  write(value: Value, writer: Writer): unknown;
  read(reader: Reader): Value;
}

export type ValueOf<Type> = Type extends Codec<infer Value> ? Value : never;

/** The versions that we speak have neither compact lengths nor tagged fields. */
const COMPACT = false;
const TAGGED = false;

export const int8: Codec<number> = {
  write: (value, writer) => writer.appendInt8(value),
  read: (reader) => reader.readInt8(),
};
export const int16: Codec<number> = {
  write: (value, writer) => writer.appendInt16(value),
  read: (reader) => reader.readInt16(),
};
export const int32: Codec<number> = {
  write: (value, writer) => writer.appendInt32(value),
  read: (reader) => reader.readInt32(),
};

/** Offsets and times stay far below 2 ** 53. */
export const int64: Codec<number> = {
  write: (value, writer) => writer.appendInt64(BigInt(value)),
  read: (reader) => Number(reader.readInt64()),
};

/** Here and in the next two, null is read as empty. */
export const bytes: Codec<Buffer> = {
  write: (value, writer) => writer.appendBytes(value, COMPACT),
  read: (reader) => reader.readBytes(COMPACT),
};

export const string: Codec<string> = {
  write: (value, writer) => writer.appendString(value, COMPACT),
  read: (reader) => reader.readString(COMPACT),
};

export function array<Item>(item: Codec<Item>): Codec<readonly Item[]> {
  return {
    write: (values, writer) =>
      writer.appendArray([...values], (_, value) => item.write(value, writer), COMPACT, TAGGED),
    read: (reader) => reader.readArray(item.read, COMPACT, TAGGED),
  };
}

/** For the fields of a request in which null has a meaning: it is a length of -1. */
export function nullable<Value>(codec: Codec<Value>, length: Codec<number>): Codec<Value | undefined> {
  return {
    write: (value, writer) => (value === undefined ? length.write(-1, writer) : codec.write(value, writer)),
    read: codec.read,
  };
}

/** The fields are on the wire in the order in which they are given. */
export function struct<Fields extends Record<string, Codec<unknown>>>(
  fields: Fields,
): Codec<{ readonly [Name in keyof Fields]: ValueOf<Fields[Name]> }> {
  const entries = Object.entries(fields);
  return {
    write(value, writer) {
      for (const [name, codec] of entries) codec.write(value[name], writer);
    },
    read: (reader) =>
      Object.fromEntries(entries.map(([name, codec]) => [name, codec.read(reader)])) as {
        [Name in keyof Fields]: ValueOf<Fields[Name]>;
      },
  };
}

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

/** Kafka nests partitions in topics. Here they are one flat list, in which each names its topic. */
export function perPartition<Fields extends Record<string, Codec<unknown>>>(
  fields: Fields,
): Codec<readonly (TopicPartition & ValueOf<ReturnType<typeof struct<Fields>>>)[]> {
  type Entry = TopicPartition & ValueOf<ReturnType<typeof struct<Fields>>>;
  const nested = array(
    struct({ topic: string, entries: array(struct({ partition: int32, ...fields }) as Codec<object>) }),
  );
  return {
    write: (entries, writer) =>
      nested.write(
        [...groupBy(entries, (entry) => entry.topic)].map(([topic, entries]) => ({ topic, entries })),
        writer,
      ),
    read: (reader) =>
      nested.read(reader).flatMap(({ topic, entries }) => entries.map((entry) => ({ topic, ...entry }) as Entry)),
  };
}

/** As Kafka's own tools write it: "logs-3". */
export function nameOf({ topic, partition }: TopicPartition): string {
  return `${topic}-${partition}`;
}

export function writerOf<Value>(codec: Codec<Value>, value: Value): Writer {
  const writer = Writer.create();
  codec.write(value, writer);
  return writer;
}
