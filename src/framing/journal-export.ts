/**
 * systemd's Journal Export Format. An entry is a run of fields and an empty line. A field is `NAME=text\n`, or `NAME\n`,
 * a little-endian 64-bit length, that many bytes and `\n`.
 */
import { asBytes, type Bytes, EMPTY, toBuffer } from "../message/bytes.js";

/** journald allows 64 bytes. */
const MAX_NAME_BYTES = 256;
/** journald's own limit. */
const MAX_FIELDS = 1024;
const LENGTH_BYTES = 8;

export class JournalExportReader {
  private fields = new Map<Bytes, Bytes>();
  /** The start of a field whose name, or length, is not yet whole. */
  private header = EMPTY;
  /** The field being read. `remaining` counts a binary value's bytes with its line feed, and is undefined for text. */
  private field: { name: Bytes; value: string; remaining: number | undefined } | undefined = undefined;

  constructor(
    /** A longer value, such as a core dump, is cut here. */
    private readonly maxValueBytes: number,
    /** Of a field that occurs several times, the last value counts. */
    private readonly onEntry: (fields: Map<Bytes, Bytes>) => void,
  ) {}

  /** Throws if the text is not in this format. */
  push(chunk: Bytes): void {
    const text = asBytes(this.header + chunk);
    this.header = EMPTY;
    for (let at = 0; at < text.length; ) at = this.field ? this.readValue(text, at) : this.readHeader(text, at);
  }

  private readHeader(text: Bytes, start: number): number {
    let end = start;
    while (end < text.length && text[end] !== "=" && text[end] !== "\n") end++;
    if (end - start > MAX_NAME_BYTES) throw new Error("journalctl printed something other than journal entries");
    if (text[end] === "=") {
      this.field = { name: text.slice(start, end), value: "", remaining: undefined };
      return end + 1;
    }
    if (end === start) {
      const { fields } = this;
      this.fields = new Map();
      if (fields.size > 0) this.onEntry(fields);
      return end + 1;
    }
    const valueStart = end + 1 + LENGTH_BYTES;
    if (valueStart > text.length) {
      this.header = text.slice(start);
      return text.length;
    }
    const length = Number(toBuffer(text.slice(end + 1, valueStart)).readBigUInt64LE());
    this.field = { name: text.slice(start, end), value: "", remaining: length + 1 };
    return valueStart;
  }

  private readValue(text: Bytes, start: number): number {
    const field = this.field as NonNullable<typeof this.field>;
    const lineFeed = field.remaining === undefined ? text.indexOf("\n", start) : start + field.remaining - 1;
    const ended = lineFeed >= 0 && lineFeed < text.length;
    const end = ended ? lineFeed : text.length;
    field.value += text.slice(start, Math.min(end, start + this.maxValueBytes - field.value.length));
    if (field.remaining !== undefined) field.remaining -= end - start;
    if (!ended) return end;
    if (this.fields.size < MAX_FIELDS) this.fields.set(field.name, asBytes(field.value));
    this.field = undefined;
    return end + 1;
  }
}
