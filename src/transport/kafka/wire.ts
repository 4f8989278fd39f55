/** The types of Kafka's protocol. A message is declared once as a `struct`, which gives its codec and its type. */

export class Reader {
  constructor(
    private readonly buffer: Buffer,
    private at = 0,
  ) {}

  take(length: number): Buffer {
    if (length < 0 || length > this.buffer.length - this.at) throw new Error("the answer is malformed");
    this.at += length;
    return this.buffer.subarray(this.at - length, this.at);
  }
}

export interface Codec<Value> {
  write(value: Value, parts: Buffer[]): void;
  read(reader: Reader): Value;
}

export type ValueOf<Type> = Type extends Codec<infer Value> ? Value : never;

function integer(size: number): Codec<number> {
  return {
    write(value, parts) {
      const part = Buffer.allocUnsafe(size);
      part.writeIntBE(value, 0, size);
      parts.push(part);
    },
    read: (reader) => reader.take(size).readIntBE(0, size),
  };
}

export const int8 = integer(1);
export const int16 = integer(2);
export const int32 = integer(4);

/** Offsets and times stay far below 2 ** 53. */
export const int64: Codec<number> = {
  write(value, parts) {
    const part = Buffer.allocUnsafe(8);
    part.writeBigInt64BE(BigInt(value));
    parts.push(part);
  },
  read: (reader) => Number(reader.take(8).readBigInt64BE()),
};

/** Null is read as empty. */
export const bytes: Codec<Buffer> = {
  write(value, parts) {
    int32.write(value.length, parts);
    parts.push(value);
  },
  read: (reader) => reader.take(Math.max(0, int32.read(reader))),
};

/** Null is read as empty. */
export const string: Codec<string> = {
  write(value, parts) {
    const text = Buffer.from(value);
    int16.write(text.length, parts);
    parts.push(text);
  },
  read: (reader) => reader.take(Math.max(0, int16.read(reader))).toString(),
};

/** Null is read as empty. */
export function array<Item>(item: Codec<Item>): Codec<readonly Item[]> {
  return {
    write(values, parts) {
      int32.write(values.length, parts);
      for (const value of values) item.write(value, parts);
    },
    read(reader) {
      const values: Item[] = [];
      for (let left = int32.read(reader); left > 0; left--) values.push(item.read(reader));
      return values;
    },
  };
}

/** For the fields of a request in which null has a meaning: it is a length of -1. */
export function nullable<Value>(codec: Codec<Value>, length: Codec<number>): Codec<Value | undefined> {
  return {
    write: (value, parts) => (value === undefined ? length.write(-1, parts) : codec.write(value, parts)),
    read: codec.read,
  };
}

/** The fields are on the wire in the order in which they are given. */
export function struct<Fields extends Record<string, Codec<unknown>>>(
  fields: Fields,
): Codec<{ readonly [Name in keyof Fields]: ValueOf<Fields[Name]> }> {
  const entries = Object.entries(fields);
  return {
    write(value, parts) {
      for (const [name, codec] of entries) codec.write(value[name], parts);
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
    write: (entries, parts) =>
      nested.write(
        [...groupBy(entries, (entry) => entry.topic)].map(([topic, entries]) => ({ topic, entries })),
        parts,
      ),
    read: (reader) =>
      nested.read(reader).flatMap(({ topic, entries }) => entries.map((entry) => ({ topic, ...entry }) as Entry)),
  };
}

export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}

/** As Kafka's own tools write it: "logs-3". */
export function nameOf({ topic, partition }: TopicPartition): string {
  return `${topic}-${partition}`;
}

export function encode<Value>(codec: Codec<Value>, value: Value): Buffer {
  const parts: Buffer[] = [];
  codec.write(value, parts);
  return Buffer.concat(parts);
}
