import type { Bytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Failure, Writer, WriterListener } from "../../module/output.js";
import { STALL_MS } from "../../support/timing.js";
import type { LogFile } from "./log-file.js";
import type { Appender, FileSettings } from "./model.js";

/** One action's way to one file, which other actions may be writing too. */
export class FileWriter implements Writer, Appender {
  /** Its records in the file's next write. Of these, the oldest `unwanted` are no longer the listener's concern. */
  private appended = 0;
  private unwanted = 0;

  constructor(
    readonly file: LogFile,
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
    file.append(this.render(message), this);
    this.appended++;
    return true;
  }

  cancel(): void {
    if (!this.isIdle) this.appended -= this.file.withdraw(this);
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

  failed(forgotten: number, failure: Failure): void {
    const wasIdle = this.isIdle;
    this.appended -= forgotten;
    this.unwanted = this.appended;
    const { isDynamic, suspendsForOne } = this.settings;
    if (!wasIdle) this.listener.failed({ ...failure, isLocal: failure.isLocal && isDynamic && !suspendsForOne });
  }

  private failIfHung(): void {
    const cause = this.file.hangs && !this.isIdle ? this.file.whyStalled(STALL_MS) : undefined;
    if (cause === undefined) return;
    this.cancel();
    this.listener.failed({ cause });
  }
}
