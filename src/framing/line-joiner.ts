import { asBytes, type Bytes } from "../message/bytes.js";
import { type Ending, fittingLength, type RecordSink } from "./record.js";

/**
 * Joins lines with LF into records. A record lasts until the next line that starts one, a line that ends
 * it, or `flush`. Lines before the first start make a record of their own.
 * One over the size limit continues in the next.
 */
export class LineJoiner<Time> {
  private held: { text: Bytes; time: Time } | undefined = undefined;
  private inMidLine = false;

  constructor(
    private readonly startsRecord: (line: Bytes) => boolean,
    public maxBytes: number,
    private readonly emit: RecordSink<Time>,
    private readonly endsRecord?: (line: Bytes) => boolean,
  ) {}

  get pending(): boolean {
    return this.held !== undefined;
  }

  /** `unfinished` says that the next call brings more of the same line. */
  add(line: Bytes, time: Time, unfinished = false): void {
    if (!this.inMidLine && this.startsRecord(line)) this.flush("sequence");
    if (this.held) this.held.text = asBytes(this.held.text + (this.inMidLine ? "" : "\n") + line);
    else this.held = { text: line, time };
    this.inMidLine = unfinished;
    while (this.held.text.length > this.maxBytes) {
      const full: { text: Bytes; time: Time } = this.held;
      const length = fittingLength(full.text, this.maxBytes);
      this.held = { text: full.text.slice(length), time };
      this.emit(full.text.slice(0, length), full.time, "size");
    }
    if (!unfinished && this.endsRecord?.(line)) this.flush("sequence");
  }

  flush(ended: Ending): void {
    const { held } = this;
    this.held = undefined;
    this.inMidLine = false;
    if (held && held.text !== "") this.emit(held.text, held.time, ended);
  }
}
