import { asBytes } from "../message/bytes.js";
import type { Message } from "../message/message.js";

/** rsyslog holds a summary back until another message comes. Here a quiet sender's run is summed up after this long. */
const MAX_HOLD_MS = 30_000;
const MAX_QUOTED_BYTES = 800;

function isRepeat(a: Message, b: Message): boolean {
  return (
    a.msg === b.msg && a.tag === b.tag && a.hostname === b.hostname && a.appName === b.appName && a.procId === b.procId
  );
}

/** $RepeatedMsgReduction, for one input. */
export class RepeatReducer {
  private last: Message | undefined = undefined;
  private held: Message | undefined = undefined;
  private repeats = 0;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly submit: (messages: Message[]) => void,
    /** Told how many messages a summary stands for, beside itself. */
    private readonly onFolded: (count: number) => void,
  ) {}

  reduce(messages: readonly Message[]): Message[] {
    const kept: Message[] = [];
    for (const message of messages) {
      if (this.last !== undefined && isRepeat(this.last, message)) {
        if (this.repeats++ > 0) this.onFolded(1);
        this.held = message;
        continue;
      }
      this.summarize(kept);
      // The rules may change the message itself.
      this.last = message.copy();
      kept.push(message);
    }
    if (this.held !== undefined) this.timer ??= setTimeout(() => this.flush(), MAX_HOLD_MS).unref();
    return kept;
  }

  flush(): void {
    const summary: Message[] = [];
    this.summarize(summary);
    if (summary.length > 0) this.submit(summary);
  }

  private summarize(into: Message[]): void {
    const { held, repeats } = this;
    if (held === undefined) return;
    if (repeats > 1) {
      const { msg, raw } = held;
      held.msg = asBytes(` message repeated ${repeats} times: [${msg.slice(0, MAX_QUOTED_BYTES)}]`);
      if (raw.endsWith(msg)) held.raw = asBytes(raw.slice(0, raw.length - msg.length) + held.msg);
    }
    into.push(held);
    clearTimeout(this.timer);
    [this.held, this.repeats, this.timer] = [undefined, 0, undefined];
  }
}
