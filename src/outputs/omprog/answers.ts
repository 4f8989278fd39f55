/** The lines in which a program confirms. */
import type { Readable } from "node:stream";
import { asBytes, type Bytes, decodeUtf8, trimEndAscii } from "../../message/bytes.js";
import { defuseControls } from "../../support/terminal.js";

const MAX_LINE_BYTES = 4096;

export class Answers {
  /** No more will come. */
  isOver = false;
  /** When the first line is taken, whatever else has come is surplus, so one is all that is kept. */
  private line: Bytes | undefined = undefined;
  private partial = "";
  private surplus = 0;
  private wake: (() => void) | undefined = undefined;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(stream: Readable) {
    stream.setEncoding("latin1").on("data", (text: string) => this.take(text));
    stream.on("error", () => undefined).on("close", () => this.end());
  }

  private end(): void {
    this.isOver = true;
    this.wake?.();
  }

  /** Forgets the lines that nobody asked for, so that none confirms the next record. Returns their number. */
  discard(): number {
    const count = this.surplus + (this.line === undefined ? 0 : 1);
    [this.surplus, this.line] = [0, undefined];
    return count;
  }

  /** The next line, fit to be logged. Undefined after the end, an abort, or a silence of `timeoutMs`. */
  async next(timeoutMs: number, signal: AbortSignal): Promise<string | undefined> {
    if (this.line === undefined && !this.isOver && !signal.aborted) {
      const wake = await new Promise<() => void>((resolve) => {
        const done = (): void => resolve(done);
        this.wake = done;
        // An answer that came while the event loop was held up is let in first.
        this.timer = setTimeout(() => setImmediate(done), timeoutMs);
        signal.addEventListener("abort", done);
      });
      signal.removeEventListener("abort", wake);
      clearTimeout(this.timer);
      this.timer = this.wake = undefined;
    }
    const { line } = this;
    this.line = undefined;
    return line === undefined ? undefined : decodeUtf8(defuseControls(trimEndAscii(line)));
  }

  private take(text: string): void {
    // Dots before an answer say that the program is still at work.
    const lines = (this.partial + text).split("\n").map((line) => line.replace(/^\.+/, "").slice(0, MAX_LINE_BYTES));
    this.partial = lines.pop() as string;
    if (this.partial === "") this.timer?.refresh();
    if (lines.length === 0) return;
    this.line ??= asBytes(lines.shift() as string);
    this.surplus += lines.length;
    this.wake?.();
  }
}
