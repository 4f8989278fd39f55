import type { Message } from "../../message/message.js";
import type { InputContext } from "../../module/input.js";
import { settlesWithin } from "../../support/timing.js";

/** Programs block in syslog(3) while we do not read, so an output that is stuck for longer is not waited for. */
const MAX_WAIT_MS = 10_000;
const CAN_WAIT = { canWait: true };

/** Submits, and stops reading while something downstream is full. */
export class FlowControl {
  private state: "flowing" | "waiting" | "overrun" | "stopped" = "flowing";
  private interrupt: () => void = () => undefined;

  constructor(
    private readonly context: InputContext,
    private readonly setPaused: (paused: boolean) => void,
  ) {}

  submit(messages: Message[]): void {
    const hasRoom = this.context.submit(messages, this.state === "overrun" ? undefined : CAN_WAIT);
    if (!hasRoom && this.state === "flowing") void this.wait();
  }

  /** Only the input's last messages are submitted from now on, so even a full queue takes them. */
  stop(): void {
    this.state = "stopped";
    this.interrupt();
  }

  private async wait(): Promise<void> {
    this.state = "waiting";
    this.setPaused(true);
    const clear = new Promise<void>((resolve) => {
      this.interrupt = resolve;
      void this.context.whenClear().then(resolve);
    });
    const inTime = await settlesWithin(clear, MAX_WAIT_MS);
    if (this.state !== "waiting") return;
    this.setPaused(false);
    if (!inTime) {
      this.state = "overrun";
      this.context.account.notice("flow-control", "an output is stuck; senders no longer wait, and its queue may drop");
      await clear;
    }
    if ((this.state as string) !== "stopped") this.state = "flowing";
  }
}
