/**
 * The rendered records of one file, in order. A record leaves when its last byte is written, which its appender is
 * told, or when it is removed. Appending and removing never disturb the bytes that a write is reading.
 */
import { type Bytes, bytesOf } from "../../message/bytes.js";
import type { Appender } from "./model.js";

/** Text is rendered ahead up to this much for one file, and for all. Beyond it, messages wait in their buffers. */
const MAX_BYTES = 8 << 20;
const MAX_BYTES_IN_ALL = 32 << 20;
/** Records are joined up to this length, and then copied. A much longer string would be a large object to V8. */
const TEXT_BYTES = 64 << 10;
const NO_DATA = Buffer.alloc(0);

let allocatedBytes = 0;
const withText: NextWrite[] = [];

/** Runs after each batch: a rendered string is made of slices, which would keep the whole received batch alive. */
function copyAllText(): void {
  for (let next = withText.pop(); next; next = withText.pop()) next.copyText();
}

export class NextWrite {
  /** The length of all records, including the part of the first that is already written. */
  bytes = 0;
  /** How much of the first record is already written. */
  torn = 0;
  private data = NO_DATA;
  /** The last records, which are not yet in `data`. One copy for many is cheaper than one for each. */
  private text = "";
  private lengths: number[] = [];
  appenders: Appender[] = [];

  get count(): number {
    return this.lengths.length;
  }

  /** The appender of the first record. */
  get head(): Appender | undefined {
    return this.appenders[0];
  }

  get isFull(): boolean {
    return this.bytes >= MAX_BYTES || (this.bytes >= TEXT_BYTES && allocatedBytes >= MAX_BYTES_IN_ALL);
  }

  append(text: Bytes, appender: Appender): void {
    if (this.text.length >= TEXT_BYTES) this.copyText();
    else if (this.text === "" && withText.push(this) === 1) queueMicrotask(copyAllText);
    this.text += text;
    this.bytes += text.length;
    this.lengths.push(text.length);
    this.appenders.push(appender);
  }

  /** The next bytes to write: the whole records that fit in `limit`, and then perhaps the one that crosses it. */
  peek(limit: number, crossing: "if-first" | "always"): Buffer {
    const { torn } = this;
    this.copyText();
    if (this.bytes - torn <= limit) return this.data.subarray(torn, this.bytes);
    let end = 0;
    for (const length of this.lengths) {
      const taken = Math.max(0, end - torn);
      if (end + length - torn > limit && (crossing === "always" ? taken >= limit : taken > 0)) break;
      end += length;
    }
    return this.data.subarray(torn, Math.max(torn, end));
  }

  /** Notes that so many more bytes are written. No write may be under way. */
  consume(bytes: number): void {
    const { lengths } = this;
    let [count, whole] = [0, 0];
    this.torn += bytes;
    while (count < lengths.length && whole + (lengths[count] as number) <= this.torn)
      whole += lengths[count++] as number;
    this.copyText();
    this.data.copyWithin(0, whole, this.bytes);
    this.torn -= whole;
    this.bytes -= whole;
    lengths.splice(0, count);
    const written = this.appenders.splice(0, count);
    if (allocatedBytes >= MAX_BYTES_IN_ALL / 2) this.freeIfEmpty();
    for (let first = 0, next = 1; first < count; next++) {
      if (next < count && written[next] === written[first]) continue;
      written[first]?.written(next - first);
      first = next;
    }
  }

  /** The text of each record of one appender. */
  textsOf(appender: Appender): Bytes[] {
    let end = 0;
    this.copyText();
    return this.lengths.flatMap((length, index) => {
      end += length;
      return this.appenders[index] === appender ? bytesOf(this.data, end - length, end) : [];
    });
  }

  /** Takes out an appender's records, except those that begin within the first `pinned` bytes. Returns how many. */
  remove(leaving: Appender, pinned: number): number {
    const { lengths, appenders } = this;
    let start = 0;
    this.copyText();
    [this.lengths, this.appenders, this.bytes] = [[], [], 0];
    for (const [index, appender] of appenders.entries()) {
      const length = lengths[index] as number;
      if (start < pinned || appender !== leaving) {
        if (start > this.bytes) this.data.copyWithin(this.bytes, start, start + length);
        this.bytes += length;
        this.lengths.push(length);
        this.appenders.push(appender);
      }
      start += length;
    }
    this.freeIfEmpty();
    return lengths.length - this.lengths.length;
  }

  copyText(): void {
    const { text, bytes, data } = this;
    if (text === "") return;
    if (bytes > data.length) {
      this.data = Buffer.allocUnsafeSlow(2 * bytes);
      allocatedBytes += this.data.length - data.length;
      data.copy(this.data, 0, 0, bytes - text.length);
    }
    this.data.write(text, bytes - text.length, "latin1");
    this.text = "";
  }

  freeIfEmpty(): void {
    if (this.bytes > 0) return;
    allocatedBytes -= this.data.length;
    this.data = NO_DATA;
  }
}
