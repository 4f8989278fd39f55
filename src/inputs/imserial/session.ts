import { setImmediate as nextTurn } from "node:timers/promises";
import type { RecordSink } from "../../framing/record.js";
import { SerialFramer } from "../../framing/serial-framer.js";
import { type Bytes, toBuffer } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Receipt, Terms } from "../../message/receipt.js";
import { now, type Timestamp } from "../../message/time.js";
import type { Link, LinkListener } from "../../serial/link.js";
import { monotonicMs } from "../../support/timing.js";
import { Answers } from "./answers.js";
import { Confirmer } from "./confirmer.js";
import { chatsAlike } from "./dialogue.js";
import { framesAlike, framingOf } from "./framing.js";
import { keepAlive } from "./keep-alive.js";
import { Login } from "./login.js";
import { MessageMaker } from "./messages.js";
import { NoiseWatch } from "./noise-watch.js";
import type { Owner } from "./owner.js";

/** How long a stop goes on reading from a sender that never falls silent. */
const MAX_DRAIN_MS = 250;
/** A sender that does not wait for its answers is not read while it is owed this many. */
const MAX_OWED_ANSWERS = 64;
const CAN_WAIT: Terms = { canWait: true };
const CANNOT_WAIT: Terms = { canWait: false };

export interface SessionEvents {
  /** The device has sent its first bytes or, if there is a chat, has let us in. */
  works?(): void;
  /** The chat has failed. The link may stay open. */
  fails(cause: Error): void;
  lost(cause: unknown): void;
}

/** Turns the bytes of one link into messages, from its opening to its end. */
export class Session implements LinkListener {
  private framer: SerialFramer<Timestamp>;
  private maker: MessageMaker;
  private noise: NoiseWatch;
  private login: Login | undefined = undefined;
  private confirmer: Confirmer | undefined = undefined;
  private answers: Answers | undefined = undefined;
  private keepAlive: NodeJS.Timeout | undefined = undefined;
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
    owner.console.linkOpened(link);
    link.start(this);
    this.startLogin();
    this.startKeepAlive();
  }

  /** The link stays open. The unfinished record goes on too, unless records are now cut in another way. */
  handTo(owner: Owner): void {
    const { link } = this;
    const { settings, context } = owner;
    const old = this.owner.settings;
    const keepsFraming = framesAlike(settings, old) && settings.ack === old.ack;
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
    this.startKeepAlive();
    // A changed chat may close the link, so it waits until `takeOver` has handed the capture file to the new input.
    if (!chatsAlike(old, settings)) queueMicrotask(() => this.state === "ended" || this.changeChat());
  }

  data(chunk: Buffer): void {
    if (this.state === "ended") return;
    if (this.reads++ === 0 && !this.login) this.events.works?.();
    this.owner.context.account.count("bytes", chunk.length);
    if (this.login && !this.login.isOver) {
      this.login.push(chunk);
    } else {
      this.show(chunk);
      this.frame(chunk, chunk);
    }
  }

  writerLeft(): void {
    this.flush("close");
  }

  lastWrites(): Promise<void> | undefined {
    return this.answers?.whenCaughtUp();
  }

  pathHangs(cause: Error | undefined): void {
    const { account } = this.owner.context;
    if (cause) account.down(cause);
    else account.up();
  }

  lost(cause: unknown): void {
    if (this.state === "ended") return;
    const explained = this.login?.lost(cause) ?? cause;
    this.end();
    this.answers?.linkLost();
    this.events.lost(explained);
  }

  /** Reads what has already arrived, and delivers the unfinished record. A link that is owed answers stays open. */
  async stop(): Promise<void> {
    if (this.state === "ended") return;
    this.state = "draining";
    this.link.resume();
    const deadlineMs = monotonicMs() + MAX_DRAIN_MS;
    while (!(await this.staysSilent()) && monotonicMs() < deadlineMs);
    this.end();
    if (this.answers?.length) this.link.pause();
    else this.close();
  }

  close(): void {
    this.link.close();
  }

  private startLogin(): void {
    if (this.owner.settings.chat === undefined) return;
    this.login = new Login(this.link, {
      owner: () => this.owner,
      isPaused: () => this.state === "paused",
      pass: ({ shown, records, unmasked }) => {
        if (shown !== "") this.show(toBuffer(shown));
        if (records !== "") this.frame(toBuffer(records), toBuffer(unmasked));
      },
      works: () => this.events.works?.(),
      fails: (cause) => this.events.fails(cause),
      hangUp: (cause) => this.hangUp(cause),
    });
    this.login.start();
  }

  private changeChat(): void {
    if (this.owner.settings.chat === undefined) {
      this.login?.end();
      this.events.works?.();
    } else if (!this.link.isTty) {
      this.hangUp(new Error("the chat has changed, so the connection is made anew"));
    } else if (this.login && !this.login.isOver) {
      this.login.start();
    } else {
      this.startLogin();
    }
  }

  private hangUp(cause: Error): void {
    this.link.catchUp();
    this.login?.end();
    this.close();
    this.lost(cause);
  }

  private startKeepAlive(): void {
    const isBusy = (): boolean => Boolean(this.login?.isTalking || this.answers?.length || this.confirmer?.pending);
    clearInterval(this.keepAlive);
    // During a pause, an XON would undo the flow control, and a write to a peer that has left would cost its unread records.
    this.keepAlive = keepAlive(this.link, this.owner, () => this.state === "paused" || isBusy());
  }

  private show(chunk: Buffer): void {
    this.owner.capture?.write(chunk);
    this.owner.console.show(chunk);
  }

  private frame(chunk: Buffer, unmasked: Buffer): void {
    this.noise.inspect(chunk);
    if (this.confirmer) this.confirmer.push(chunk, unmasked);
    else this.framer.push(chunk, now());
    this.submit();
    this.awaitSilence();
    const { answers } = this;
    if (answers && answers.length >= MAX_OWED_ANSWERS) this.pauseUntil(() => answers.whenCaughtUp());
  }

  private flush(ended: "timeout" | "close"): void {
    (this.confirmer ?? this.framer).flush(ended);
    this.submit();
  }

  private newFramer(): SerialFramer<Timestamp> {
    const framing = framingOf(this.owner.settings, this.owner.context);
    const takeRecord: RecordSink<Timestamp> = (text, time, ended) => {
      this.batch.push(this.maker.make(text, time, ended, ended === "close" && framer.isLastLineCut));
    };
    const takeLine = (line: Bytes, time: Timestamp): void => {
      if (this.confirmer?.storesEachLine) this.batch.push(this.maker.makeWithoutCall(line, time, "line"));
    };
    const framer: SerialFramer<Timestamp> = new SerialFramer(framing, takeRecord, takeLine);
    this.confirmer = undefined;
    if (this.owner.settings.ack === "off") return framer;
    this.answers ??= new Answers(this.owner.dialogue.historyOf(this.link.peer), (isPositive) => {
      this.link.write?.(this.owner.settings[isPositive ? "ack.text" : "ack.nakText"]);
      this.awaitSilence();
    });
    this.confirmer = new Confirmer(
      {
        owner: () => this.owner,
        framer,
        answers: this.answers,
        hasMessages: () => this.batch.length > 0,
        submit: (receipt) => this.submit(receipt),
      },
      framing,
    );
    return framer;
  }

  private end(): void {
    this.state = "ended";
    this.login?.end();
    clearTimeout(this.silence);
    clearInterval(this.keepAlive);
    this.owner.console.linkClosed(this.link);
    this.writerLeft();
  }

  private get pending(): boolean {
    return this.framer.pending || this.confirmer?.pending === true;
  }

  private awaitSilence(): void {
    const { timeout } = this.owner.settings;
    if (timeout === 0 || !this.pending) return;
    this.silence = this.silence?.refresh() ?? setTimeout(() => void this.timedOut(), timeout);
  }

  /**
   * A silence ends a record only if the device caused it: not while reading was paused, an answer was owed, or the
   * thread was too busy to read.
   */
  private async timedOut(): Promise<void> {
    if (!this.pending || this.state !== "reading") return;
    if (this.confirmer?.storesEachLine && this.answers?.length) return;
    if (!(await this.staysSilent()) || this.state !== "reading") return;
    this.flush("timeout");
  }

  /** Whether a whole turn of the event loop brings no bytes. */
  private async staysSilent(): Promise<boolean> {
    const before = this.reads;
    await nextTurn();
    await nextTurn();
    if (this.state !== "ended") this.link.catchUp();
    return this.reads === before;
  }

  private submit(receipt?: Receipt): void {
    const { batch, framer } = this;
    const { context } = this.owner;
    const { canWait } = this.link;
    if (framer.unframedBytes > this.countedUnframed) {
      context.account.count("bytes.unframed", framer.unframedBytes - this.countedUnframed);
      this.countedUnframed = framer.unframedBytes;
    }
    if (batch.length === 0) return;
    this.batch = [];
    if (receipt) {
      // A sender that gets no answer waits by itself. Its link is read on, so that its repeats are seen as such.
      if (!context.submit(batch, { canWait: true, receipt })) this.answers?.holdUntil(context.whenClear());
    } else if (!context.submit(batch, canWait ? CAN_WAIT : CANNOT_WAIT) && canWait) {
      this.pauseUntil(() => context.whenClear());
    }
  }

  private pauseUntil(wait: () => Promise<void>): void {
    if (this.state !== "reading") return;
    this.state = "paused";
    this.link.pause();
    void wait().then(() => this.resume());
  }

  private resume(): void {
    if (this.state !== "paused") return;
    this.state = "reading";
    this.login?.resumed();
    this.awaitSilence();
    this.link.resume();
  }
}
