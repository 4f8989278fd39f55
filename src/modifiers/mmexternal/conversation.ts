import type { Readable } from "node:stream";
import { asBytes, type Bytes } from "../../message/bytes.js";
import { parseJson } from "../../message/json-text.js";
import { EXIT_MS, type Program } from "../../outputs/programs/program.js";

/** As in rsyslog, one JSON value may have several lines if they come together. */
function holdsSeveral(answer: Bytes): boolean {
  return answer.indexOf("\n") < answer.length - 1 && parseJson(answer) === undefined;
}

/**
 * Sends lines to one copy of the program, and reads one line back for each. If the two get out of step, no answer can
 * be matched with its message, so the conversation is over.
 */
export class Conversation {
  /** Why it is over. */
  failure: Error | undefined = undefined;
  /** How many lines the program was given. */
  asked = 0;
  private readonly ended = new AbortController();
  private partial = "";
  private pending: { resolve(line: Bytes): void; reject(error: Error): void } | undefined = undefined;
  private writtenBefore = 0;

  constructor(
    readonly program: Program,
    private readonly maxAnswerBytes: number,
  ) {
    const { stdout, name } = program;
    stdout?.setEncoding("latin1").on("data", (text: string) => this.take(text, stdout));
    stdout?.on("error", () => undefined);
    stdout?.on("close", () =>
      setTimeout(() => this.end(program.fate ?? `${name} has closed its standard output`), EXIT_MS).unref(),
    );
    void program.finished.then(() => this.end(program.fate as string));
  }

  get isOpen(): boolean {
    return this.failure === undefined && this.program.fate === undefined;
  }

  /** Whether the program has read any of the last line. */
  get hasRead(): boolean {
    return this.program.taken > this.writtenBefore;
  }

  end(reason: string | Error): void {
    this.failure ??= typeof reason === "string" ? new Error(reason) : reason;
    this.ended.abort(this.failure);
    this.pending?.reject(this.failure);
    this.pending = undefined;
  }

  tell(line: Bytes): Promise<void> {
    this.asked++;
    this.writtenBefore = this.program.written;
    return this.program.write(line, this.ended.signal);
  }

  async ask(line: Bytes): Promise<Bytes> {
    const answer = new Promise<Bytes>((resolve, reject) => {
      this.pending = { resolve, reject };
    });
    return (await Promise.all([answer, this.tell(line)]))[0];
  }

  private take(text: string, stdout: Readable): void {
    const { pending, program, maxAnswerBytes } = this;
    const answer = asBytes(this.partial + text);
    const isWhole = text.endsWith("\n");
    const isTooLong = answer.length > maxAnswerBytes;
    if (pending === undefined || !this.hasRead || isTooLong || (isWhole && holdsSeveral(answer))) {
      const fault = isTooLong
        ? `gave an answer of more than ${maxAnswerBytes} bytes`
        : "printed what it was not asked for";
      stdout.destroy();
      this.end(`${program.name} ${fault}`);
    } else if (isWhole) {
      pending.resolve(answer.slice(0, -1));
      [this.pending, this.partial] = [undefined, ""];
    } else this.partial = answer;
  }
}
