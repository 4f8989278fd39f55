/** How records are compressed, and set apart in a TCP stream. */
import { asBytes, type Bytes, bytesOf, toBuffer } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Records } from "./link.js";

export type Render = (message: Message) => Bytes;

export interface Framing {
  readonly countsOctets: boolean;
  /** The code of the byte that ends a record otherwise. */
  readonly delimiter: number;
  /** Whether the records come from `withCompression`. */
  readonly compresses: boolean;
}

/** zlib's own header and checksum outweigh what a shorter message could gain. */
const MIN_PACKED_BYTES = 60;

export async function withCompression(render: Render, level: number): Promise<Render> {
  const { deflateSync } = await import("node:zlib");
  return (message) => {
    const record = render(message);
    if (record.length <= MIN_PACKED_BYTES) return record;
    const packed = deflateSync(toBuffer(record), { level, chunkSize: record.length + 64 });
    return packed.length + 1 < record.length ? asBytes(`z${bytesOf(packed)}`) : record;
  };
}

/** Gives the next records, from an index on, as a piece of the TCP stream of about that size. */
export type FrameWriter = (records: Records, from: number, maxBytes: number) => { text: string; end: number };

function framing(frame: (record: Bytes) => string): FrameWriter {
  return (records, from, maxBytes) => {
    let [text, end] = ["", from];
    do text += frame(records.at(end++));
    while (end < records.length && text.length < maxBytes);
    return { text, end };
  };
}

export function frameWriter({ countsOctets, delimiter: code, compresses }: Framing): FrameWriter {
  const counted = (record: Bytes): string => `${record.length} ${record}`;
  if (countsOctets) return framing(counted);
  const delimiter = String.fromCharCode(code);
  const delimited = (record: Bytes): string => (record.endsWith(delimiter) ? record : record + delimiter);
  // A compressed record, which begins with "zx", may hold the delimiter, so it is sent with its length.
  if (compresses) return framing((record) => (record.startsWith("zx") ? counted : delimited)(record));

  // To look at a record's end, V8 must first join its parts, which takes a tenth of a relay's time. So until a record
  // ends with the delimiter, one is added to each unchecked, and the ends are checked in the joined text.
  const ends: number[] = [];
  const checking = framing(delimited);
  const appending = framing((record) => {
    ends.push((ends.at(-1) ?? 0) + record.length + 1);
    return record + delimiter;
  });
  let appendsAlways = true;
  return (records, from, maxBytes) => {
    ends.length = 0;
    const piece = appendsAlways ? appending(records, from, maxBytes) : undefined;
    appendsAlways &&= ends.every((end) => piece?.text.charCodeAt(end - 2) !== code);
    return piece && appendsAlways ? piece : checking(records, from, maxBytes);
  };
}
