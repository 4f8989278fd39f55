import { setImmediate as nextTurn } from "node:timers/promises";
import { SerialFramer } from "../../framing/serial-framer.js";
import type { Message } from "../../message/message.js";
import type { Terms } from "../../message/receipt.js";
import { now, type Timestamp } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";
import type { DeviceOptions, Link, LinkListener } from "../../serial/link.js";
import { monotonicMs } from "../../support/timing.js";
import type { Capture } from "./capture.js";
import { framesAlike, framingOf } from "./framing.js";
import { MessageMaker } from "./messages.js";
import { NoiseWatch } from "./noise-watch.js";
import type { Settings } from "./parameters.js";

/** How long a stop goes on reading from a sender that never falls silent. */
const MAX_DRAIN_MS = 250;
const CAN_WAIT: Terms = { canWait: true };
const CANNOT_WAIT: Terms = { canWait: false };

/** The input that a session works for. A reload can give it another. */
export interface Owner {
  readonly settings: Settings;
  readonly context: InputContext;
  readonly capture: Capture | undefined;
  readonly deviceOptions: DeviceOptions;
}

export interface SessionEvents {
  firstBytes?(): void;
  lost(cause: unknown): void;
}

/** Turns the bytes of one link into messages, from its opening to its end. */
export class Session implements LinkListener {
  private framer: SerialFramer<Timestamp>;
  private maker: MessageMaker;
  private noise: NoiseWatch;
  private batch: Message[] = [];
  private state: "reading" | "paused" | "draining" | "ended" = "reading";
  private silence: NodeJS.Timeout | undefined = undefined;
  private reads = 0;
  private countedUnframed = 0;

  constructor(
    private readonly link: Link,
    private owner: Owner,
    private readonly events: SessionEvents,
  ) {
    this.maker = new MessageMaker(owner.settings, owner.context, link.peer);
    this.noise = new NoiseWatch(owner.settings, link.isTty, owner.context.account);
    this.framer = this.newFramer();
    link.start(this);
  }

  /** The link stays open. The unfinished record goes on too, unless records are now cut in another way. */
  handTo(owner: Owner): void {
    const { link } = this;
    const { settings, context } = owner;
    const keepsFraming = framesAlike(settings, this.owner.settings);
    this.owner = owner;
    this.maker = new MessageMaker(settings, context, link.peer);
    this.noise = new NoiseWatch(settings, link.isTty, context.account);
    if (keepsFraming) {
      this.framer.limitTo(context.globals.maxMessageSize);
    } else {
      this.writerLeft();
      this.framer = this.newFramer();
      this.countedUnframed = 0;
    }
    clearTimeout(this.silence);
    this.silence = undefined;
    this.awaitSilence();
    void link.reconfigure?.(owner.deviceOptions).then(() => link.canWait || this.resume());
  }

  data(chunk: Buffer): void {
    if (this.reads++ === 0) this.events.firstBytes?.();
    this.owner.context.account.count("bytes", chunk.length);
    this.owner.capture?.write(chunk);
    this.noise.inspect(chunk);
    this.framer.push(chunk, now());
    this.submit();
    this.awaitSilence();
  }

  writerLeft(): void {
    this.framer.flush("close");
    this.submit();
  }

  pathHangs(cause: Error | undefined): void {
    const { account } = this.owner.context;
    if (cause) account.down(cause);
    else account.up();
  }

  lost(cause: unknown): void {
    this.end();
    this.events.lost(cause);
  }

  /** Reads what has already arrived, and delivers the unfinished record. */
  async stop(): Promise<void> {
    if (this.state === "ended") return;
    this.state = "draining";
    this.link.resume();
    const deadlineMs = monotonicMs() + MAX_DRAIN_MS;
    while (!(await this.staysSilent()) && monotonicMs() < deadlineMs);
    this.link.close();
    this.end();
  }

  private newFramer(): SerialFramer<Timestamp> {
    return new SerialFramer(framingOf(this.owner.settings, this.owner.context), (text, time, ended) => {
      this.batch.push(this.maker.make(text, time, ended));
    });
  }

  private end(): void {
    this.state = "ended";
    clearTimeout(this.silence);
    this.writerLeft();
  }

  private awaitSilence(): void {
    const { timeout } = this.owner.settings;
    if (timeout === 0 || !this.framer.pending) return;
    this.silence = this.silence?.refresh() ?? setTimeout(() => void this.timedOut(), timeout);
  }

  /** A silence counts only if it is the device's: not while we paused, nor while the daemon was too busy to read. */
  private async timedOut(): Promise<void> {
    if (!this.framer.pending || this.state !== "reading") return;
    if (!(await this.staysSilent()) || this.state !== "reading") return;
    this.framer.flush("timeout");
    this.submit();
  }

  /** Whether a whole turn of the event loop brings no bytes. */
  private async staysSilent(): Promise<boolean> {
    const before = this.reads;
    await nextTurn();
    await nextTurn();
    if (this.state !== "ended") this.link.catchUp();
    return this.reads === before;
  }

  private submit(): void {
    const { batch, framer } = this;
    const { context } = this.owner;
    const { canWait } = this.link;
    if (framer.unframedBytes > this.countedUnframed) {
      context.account.count("bytes.unframed", framer.unframedBytes - this.countedUnframed);
      this.countedUnframed = framer.unframedBytes;
    }
    if (batch.length === 0) return;
    this.batch = [];
    if (context.submit(batch, canWait ? CAN_WAIT : CANNOT_WAIT) || !canWait || this.state !== "reading") return;
    this.state = "paused";
    this.link.pause();
    void context.whenClear().then(() => this.resume());
  }

  private resume(): void {
    if (this.state !== "paused") return;
    this.state = "reading";
    this.awaitSilence();
    this.link.resume();
  }
}
