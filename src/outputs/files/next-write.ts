/**
 * The rendered records of one file, in order. A record leaves when its last byte is written, which its appender is
 * told, or when it is removed. Appending and removing never disturb the bytes that a write is reading.
 */
import { type Bytes, bytesOf } from "../../message/bytes.js";
import type { Appender } from "./model.js";

/** Text is rendered ahead up to this much for one file, and for all. Beyond it, messages wait in their buffers. */
const MAX_BYTES = 8 << 20;
const MAX_BYTES_IN_ALL = 32 << 20;
/** A file may always have this much, whatever the others hold. */
const MIN_BYTES = 64 << 10;
/** Records are joined until all files have this much, and then copied. Until then, each garbage collection moves their parts. */
const TEXT_BYTES = 24 << 10;
const NO_DATA = Buffer.alloc(0);

let allocatedBytes = 0;
let joinedBytes = 0;
let copyIsPlanned = false;
const withText: NextWrite[] = [];

function copyAllText(): void {
  for (let next = withText.pop(); next; next = withText.pop()) next.copyText();
  joinedBytes = 0;
}

/** A rendered string is made of slices, which would keep the whole received batch alive. */
function copyAfterBatch(): void {
  copyIsPlanned = true;
  queueMicrotask(() => {
    copyIsPlanned = false;
    copyAllText();
  });
}

export class NextWrite {
  /** The length of all records, including the part of the first that is already written. */
  bytes = 0;
  /** How much of the first record is already written. */
  torn = 0;
  private data = NO_DATA;
  /** The last records, which are not yet in `data`. One copy for many is cheaper than one for each. */
  private text = "";
  count = 0;
  /** The first `count` of each are in use. They keep their size, as growing anew for each write makes much garbage. */
  private lengths: number[] = [];
  private appenders: Appender[] = [];

  /** The appender of the first record. */
  get head(): Appender | undefined {
    return this.count > 0 ? this.appenders[0] : undefined;
  }

  get allAppenders(): Set<Appender> {
    return new Set(this.appenders.slice(0, this.count));
  }

  get isFull(): boolean {
    return this.bytes >= MAX_BYTES || (this.bytes >= MIN_BYTES && allocatedBytes >= MAX_BYTES_IN_ALL);
  }

  append(text: Bytes, appender: Appender): void {
    if (joinedBytes >= TEXT_BYTES) copyAllText();
    if (!copyIsPlanned) copyAfterBatch();
    if (this.text === "") withText.push(this);
    joinedBytes += text.length;
    this.text += text;
    this.bytes += text.length;
    this.lengths[this.count] = text.length;
    this.appenders[this.count++] = appender;
  }

  /** The next bytes to write: the whole records that fit in `limit`, and then perhaps the one that crosses it. */
  peek(limit: number, crossing: "if-first" | "always"): Buffer {
    const { torn } = this;
    this.copyText();
    if (this.bytes - torn <= limit) return this.data.subarray(torn, this.bytes);
    let end = 0;
    for (let index = 0; index < this.count; index++) {
      const length = this.lengths[index] as number;
      const taken = Math.max(0, end - torn);
      if (end + length - torn > limit && (crossing === "always" ? taken >= limit : taken > 0)) break;
      end += length;
    }
    return this.data.subarray(torn, Math.max(torn, end));
  }

  /** Notes that so many more bytes are written. No write may be under way. */
  consume(bytes: number): void {
    const { lengths, appenders } = this;
    const runs: { readonly appender: Appender; count: number }[] = [];
    let run: (typeof runs)[number] | undefined;
    let count = 0;
    let whole = 0;
    this.torn += bytes;
    for (; count < this.count && whole + (lengths[count] as number) <= this.torn; count++) {
      const appender = appenders[count] as Appender;
      if (run?.appender !== appender) {
        run = { appender, count: 0 };
        runs.push(run);
      }
      run.count++;
      whole += lengths[count] as number;
    }
    this.copyText();
    this.data.copyWithin(0, whole, this.bytes);
    this.torn -= whole;
    this.bytes -= whole;
    this.count -= count;
    for (let index = 0; index < this.count; index++) {
      lengths[index] = lengths[index + count] as number;
      appenders[index] = appenders[index + count] as Appender;
    }
    if (allocatedBytes >= MAX_BYTES_IN_ALL / 2) this.freeIfEmpty();
    for (const { appender, count } of runs) appender.written(count);
  }

  /** The text of each record of one appender. */
  textsOf(appender: Appender): Bytes[] {
    let end = 0;
    this.copyText();
    return this.lengths.slice(0, this.count).flatMap((length, index) => {
      end += length;
      return this.appenders[index] === appender ? bytesOf(this.data, end - length, end) : [];
    });
  }

  /** Takes out an appender's records, except those that begin within the first `pinned` bytes. Returns how many. */
  remove(leaving: Appender, pinned: number): number {
    const { lengths, appenders, count } = this;
    this.copyText();
    this.count = this.bytes = 0;
    for (let index = 0, start = 0; index < count; index++) {
      const length = lengths[index] as number;
      const appender = appenders[index] as Appender;
      if (start < pinned || appender !== leaving) {
        if (start > this.bytes) this.data.copyWithin(this.bytes, start, start + length);
        this.bytes += length;
        lengths[this.count] = length;
        appenders[this.count++] = appender;
      }
      start += length;
    }
    this.freeIfEmpty();
    return count - this.count;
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
    if (this.count > 0) return;
    [this.lengths, this.appenders] = [[], []];
    allocatedBytes -= this.data.length;
    this.data = NO_DATA;
  }
}
