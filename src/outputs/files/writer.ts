import { type Bytes, EMPTY } from "../../message/bytes.js";
import { Flag, Message } from "../../message/message.js";
import { now } from "../../message/time.js";
import type { Failure, Writer, WriterListener } from "../../module/output.js";
import { STALL_MS } from "../../support/timing.js";
import type { LogFile } from "./log-file.js";
import type { Appender, FileSettings } from "./model.js";

const NO_ORIGIN = { inputName: EMPTY, fromHost: EMPTY, fromIp: EMPTY };

/** One action's way to one file, which other actions may be writing too. */
export class FileWriter implements Writer, Appender {
  /** How many of its records the file has yet to write. The oldest `unwanted` were cancelled too late, and go unreported. */
  private appended = 0;
  private unwanted = 0;

  constructor(
    readonly file: LogFile,
    /** The path below the folder that the config names. */
    private readonly name: Bytes,
    readonly settings: FileSettings,
    private readonly render: (message: Message) => Bytes,
    readonly listener: WriterListener,
  ) {}

  get isIdle(): boolean {
    return this.appended === this.unwanted;
  }

  write(message: Message): boolean {
    const { file } = this;
    if (file.text.isFull && !this.isIdle) return false;
    // A retry must not wait for the deadline again, while a fallback could have its messages.
    if (file.hangs && this.isIdle) queueMicrotask(() => this.failIfHung());
    file.append(message.flags & Flag.rendered ? message.raw : this.render(message), this);
    this.appended++;
    return true;
  }

  unreported(): Message[] {
    const received = now();
    return this.file.text
      .textsOf(this)
      .slice(this.unwanted)
      .map((text) => {
        const message = new Message(text, NO_ORIGIN, received);
        [message.flags, message.tag] = [Flag.rendered, this.name];
        return message;
      });
  }

  cancel(): void {
    this.appended -= this.file.withdraw(this);
    this.unwanted = this.appended;
  }

  whyStalled(quietMs: number): string | undefined {
    return this.file.whyStalled(quietMs);
  }

  written(count: number): void {
    const ignored = Math.min(count, this.unwanted);
    this.appended -= count;
    this.unwanted -= ignored;
    if (count > ignored) this.listener.delivered(count - ignored);
  }

  countTornAsWritten(): void {
    if (this.unwanted > 0) return;
    this.unwanted = 1;
    this.listener.delivered(1);
  }

  failed(failure: Failure): void {
    if (this.isIdle) this.cancel();
    else this.listener.failed(this.settings.isDynamic ? failure : { cause: failure.cause });
  }

  private failIfHung(): void {
    const cause = this.file.hangs && !this.isIdle ? this.file.whyStalled(STALL_MS) : undefined;
    if (cause !== undefined) this.listener.failed({ cause });
  }
}
