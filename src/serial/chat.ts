/**
 * Runs a chat on a stream, without I/O or a clock. It answers each prompt, masks the echo, and keeps the lines of the
 * dialogue out of the records. All other lines pass, as a device may send records before or between its prompts.
 */
import { asBytes, type Bytes, EMPTY } from "../message/bytes.js";
import { EchoMask } from "./echo-mask.js";

export interface ChatStep {
  readonly wait: Bytes;
  readonly send: Bytes;
}

export interface ChatStream {
  /** The bytes that end a line or a record, beside CR and LF. */
  readonly ends: string;
  readonly stripsHighBit: boolean;
  /** The byte after an ETX belongs to its frame, whose sender waits for an answer. */
  readonly hasCheckByte: boolean;
}

export interface ChatOutput {
  /** All that came, with the echo masked. */
  shown: Bytes;
  /** The same without the lines of the dialogue. */
  records: Bytes;
  /** `records` as the device sent them, for a check byte. */
  unmasked: Bytes;
}

/** A longer line is no prompt. */
const MAX_LINE_BYTES = 1024;
/** The rest of a prompt, and an echo in stars. */
const FILLER = /^[\0 *:>#?]*$/;
const ETX = "\x03";

export class Chat {
  private steps: readonly ChatStep[] = [];
  private next = 0;
  /** The last bytes, in which the next prompt may have begun. */
  private recent = "";
  private isAfterEtx = false;
  private readonly mask = new EchoMask((shown, raw) => this.take(shown, raw));
  private output: ChatOutput = { shown: EMPTY, records: EMPTY, unmasked: EMPTY };
  /**
   * The echo mask holds bytes back, so prompts and check bytes are remembered by their offsets in the stream until it
   * releases them.
   */
  private readonly marks = new Map<number, "prompt" | "check">();
  private received = 0;
  private taken = 0;
  private line = { shown: "", raw: "", promptLength: 0 };
  /** "passing" lasts to the end of a line that is no part of the dialogue, "dropping" over the end of one that is. */
  private state: "holding" | "passing" | "dropping" = "holding";

  constructor(
    private readonly stream: ChatStream,
    private readonly send: (text: Bytes) => void,
  ) {}

  /** How many steps are done. */
  get progress(): number {
    return this.next;
  }

  get isFinished(): boolean {
    return this.next === this.steps.length;
  }

  get hasSentAll(): boolean {
    return this.steps.slice(this.next).every(({ send }) => send === "");
  }

  get awaitsReply(): boolean {
    return this.mask.awaitsReply;
  }

  /** The texts of an earlier run stay masked. */
  run(steps: readonly ChatStep[]): void {
    this.steps = steps;
    this.next = 0;
    for (const { send } of steps) this.mask.hide(send);
    if (steps[0]?.wait === "") this.answer();
  }

  push(chunk: Bytes): void {
    for (const raw of chunk) {
      const byte = this.plain(raw);
      const isCheck = this.isAfterEtx;
      const isPrompt = !isCheck && this.endsPrompt(byte);
      this.isAfterEtx = this.stream.hasCheckByte && byte === ETX && !isCheck;
      this.received++;
      if (isPrompt || isCheck) this.marks.set(this.received, isCheck ? "check" : "prompt");
      this.mask.push(raw);
      if (isCheck) this.mask.flush();
      if (isPrompt) this.answer();
    }
  }

  /** Stops holding the unfinished line for a prompt that may come on it. */
  releaseLine(): void {
    if (this.line.promptLength === 0) this.passLine(0);
  }

  /** Nothing more will be pushed. */
  end(): void {
    this.mask.flush();
    this.endLine();
  }

  /** Gives what has passed since the last call. */
  read(): ChatOutput {
    const { output } = this;
    this.output = { shown: EMPTY, records: EMPTY, unmasked: EMPTY };
    return output;
  }

  private plain(byte: string): string {
    return this.stream.stripsHighBit ? String.fromCharCode(byte.charCodeAt(0) & 0x7f) : byte;
  }

  private endsPrompt(byte: string): boolean {
    const wait = this.steps[this.next]?.wait;
    if (wait === undefined) return false;
    this.recent = (this.recent + byte).slice(-wait.length);
    return this.recent === wait;
  }

  /** Takes the step that is due, and those behind it that wait for nothing. */
  private answer(): void {
    this.recent = "";
    do {
      const { wait, send } = this.steps[this.next++] as ChatStep;
      if (send === "") continue;
      this.mask.noteSent(wait !== "");
      this.send(send);
    } while (this.steps[this.next]?.wait === "");
  }

  private take(shown: string, raw: string): void {
    const mark = this.marks.get(++this.taken);
    const byte = this.plain(shown);
    this.marks.delete(this.taken);
    this.output.shown = asBytes(this.output.shown + shown);
    if (mark !== "check" && (byte === "\r" || byte === "\n")) {
      if (this.state !== "dropping") this.endLine();
      if (this.state !== "dropping") this.pass(shown, raw);
    } else if (mark === "check" || (mark !== "prompt" && this.stream.ends.includes(byte))) {
      this.hold(shown, raw);
      this.passLine(this.answeredLength());
      this.state = "holding";
    } else if (this.state === "passing" && mark !== "prompt") {
      this.pass(shown, raw);
    } else {
      this.hold(shown, raw);
      if (mark === "prompt") this.line.promptLength = this.line.shown.length;
      else if (this.hasLeftDialogue(byte)) this.passLine(this.answeredLength());
    }
  }

  private hold(shown: string, raw: string): void {
    this.state = "holding";
    this.line.shown += shown;
    this.line.raw += raw;
  }

  private hasLeftDialogue(byte: string): boolean {
    return this.line.shown.length > MAX_LINE_BYTES || (this.isFinished && this.marks.size === 0 && !FILLER.test(byte));
  }

  /** A device without echo may put its first record right behind the last prompt. This much of the line precedes it. */
  private answeredLength(): number {
    const { shown, promptLength } = this.line;
    if (promptLength === 0 || !this.isFinished || this.steps.at(-1)?.send === "") return 0;
    return promptLength + (/^[ *:>#?]*[*:>#?]/.exec(shown.slice(promptLength))?.[0].length ?? 0);
  }

  private endLine(): void {
    const { shown, raw, promptLength } = this.line;
    const rest = [...shown.slice(promptLength)].map((byte) => this.plain(byte)).join("");
    const isDialogue = (promptLength > 0 || shown !== raw) && FILLER.test(rest);
    this.passLine(isDialogue ? shown.length : 0);
    this.state = isDialogue ? "dropping" : "holding";
  }

  private passLine(from: number): void {
    const { shown, raw } = this.line;
    this.pass(shown.slice(from), raw.slice(from));
    this.line = { shown: "", raw: "", promptLength: 0 };
    if (shown !== "") this.state = "passing";
  }

  private pass(shown: string, raw: string): void {
    this.output.records = asBytes(this.output.records + shown);
    this.output.unmasked = asBytes(this.output.unmasked + raw);
  }
}
