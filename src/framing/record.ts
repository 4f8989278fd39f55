import type { Bytes } from "../message/bytes.js";

/** What ended a record. After "size", it continues in the next one. */
export type Ending = "sequence" | "timeout" | "size" | "close";

/** Takes a record, which is never empty, and the time that came with its first byte. */
export type RecordSink<Time> = (text: Bytes, time: Time, ended: Ending) => void;

/** How much of a text that is longer than `maxBytes` goes into one record: all that fits, but no half UTF-8 character. */
export function fittingLength(text: Bytes, maxBytes: number): number {
  for (let length = maxBytes; length > 0 && length > maxBytes - 4; length--) {
    const byte = text.charCodeAt(length);
    if (byte >= 0xc0) return length;
    if (byte < 0x80) break;
  }
  return maxBytes;
}
