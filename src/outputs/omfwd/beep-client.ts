/**
 * The client's side of one RFC 3195 session. The RAW profile confirms messages only when their channel is closed, so
 * each call of `send` has a channel to itself. After any failure the session is dead, and the caller makes a new one.
 */
import type { Socket } from "node:net";
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { monotonicMs } from "../../support/timing.js";
import { Waiters } from "../../support/waiters.js";
import { Channels } from "../../transport/beep/channels.js";
import { controlPayload, parseControl, profileElement } from "../../transport/beep/control.js";
import { BeepError, type Header } from "../../transport/beep/frames.js";

const CHANNEL = 1;
const SUCCESS = 200;
const MAX_MSGNO = 2 ** 31 - 1;
/** Enough to start and close a channel, and to end the session. */
const CONTROL_BYTES = 400;
/** Not every server can join frames, so a message is split only if the window stays too small for this long. */
const SPLIT_AFTER_MS = 200;
const MAX_SHOWN = 200;
/** Channel 0 has the reply to our request, and the other channel the server's invitation to send. */
const MAX_UNHANDLED = 2;

export interface WaitLimits {
  readonly signal: AbortSignal;
  /** How long the server may keep us waiting; 0 for ever. */
  readonly seconds: number;
  readonly progress?: () => void;
}

interface Incoming {
  readonly header: Header;
  readonly payload: string;
}

export class BeepClient {
  private readonly channels = new Channels((header, payload) => this.handle(header, payload));
  private readonly waiters = new Waiters();
  private readonly incoming: Incoming[] = [];
  private profile = "";
  private msgno = 0;
  private awaitsConfirmation = false;
  /** The server's close has crossed ours. Servers differ in how they then answer ours, so the session is not reused. */
  private haveClosesCrossed = false;
  private failure: unknown = undefined;

  constructor(private readonly socket: Socket) {
    socket.on("data", (chunk: Buffer) => this.receive(chunk));
    socket.on("error", (error) => this.fail(error));
    socket.on("end", () => this.fail(new Error("it closed the connection")));
  }

  /** Some servers never widen the window of channel 0, and so serve only a few channels in each session. */
  get isUsable(): boolean {
    return this.failure === undefined && !this.haveClosesCrossed && this.channels.control.room >= CONTROL_BYTES;
  }

  async open(limits: WaitLimits): Promise<void> {
    this.channels.send("RPY", this.channels.control, 0, controlPayload("<greeting />"));
    const { rawProfile } = parseControl(await this.reply("greeting (does it speak RFC 3195?)", limits));
    if (rawProfile === undefined) throw new BeepError("it does not offer the RAW profile of RFC 3195");
    this.profile = rawProfile;
  }

  /** Resolves when the server has confirmed them all. */
  async send(records: readonly string[], limits: WaitLimits): Promise<void> {
    const { channels } = this;
    const channel = channels.open(CHANNEL);
    await this.request(`<start number='${CHANNEL}'>${profileElement(this.profile)}</start>`, limits);
    const { header } = await this.next("invitation to send", limits);
    if (header.type !== "MSG" || header.channel !== CHANNEL) throw unexpected(header);
    for (const [ansno, record] of records.entries())
      channels.send("ANS", channel, header.msgno, `\r\n${record}`, ansno);
    channels.send("NUL", channel, header.msgno, "");
    this.awaitsConfirmation = true;
    await this.request(closeElement(CHANNEL), limits);
    this.awaitsConfirmation = false;
    channels.close(CHANNEL);
  }

  /** Ends the session. It never throws, as all messages are confirmed by now. */
  async close(limits: WaitLimits): Promise<void> {
    await this.request(closeElement(0), limits).catch(() => undefined);
    this.fail(new Error("the connection is closed"));
  }

  fail(cause: unknown): void {
    this.failure ??= cause;
    this.socket.destroy();
    this.waiters.check();
  }

  private async request(xml: string, limits: WaitLimits): Promise<void> {
    this.msgno = (this.msgno % MAX_MSGNO) + 1;
    this.channels.send("MSG", this.channels.control, this.msgno, controlPayload(xml));
    await this.reply("answer", limits);
  }

  private async reply(what: string, limits: WaitLimits): Promise<string> {
    const { header, payload } = await this.next(what, limits);
    if (header.type === "ERR") {
      const element = payload.replace(/^[^<]*/, "").trim();
      throw new BeepError(`it refused: ${JSON.stringify(element.slice(0, MAX_SHOWN))}`);
    }
    // This request is the close by which the server confirms, as `handle` refuses any other.
    if (isRequest(header)) {
      this.channels.send("RPY", this.channels.control, header.msgno, controlPayload("<ok />"));
      this.haveClosesCrossed = true;
      return payload;
    }
    const isOurs = header.type === "RPY" && header.channel === 0 && header.msgno === this.msgno;
    // A reply that comes before its request has gone out confirms nothing.
    if (!isOurs || this.channels.unsent > 0) throw unexpected(header);
    return payload;
  }

  /** Writes what the windows allow until the server's next message has come. */
  private async next(what: string, { signal, seconds, progress }: WaitLimits): Promise<Incoming> {
    for (let movedAtMs = monotonicMs(), splits = false; ; ) {
      if (this.failure === undefined && this.write(splits)) {
        movedAtMs = monotonicMs();
        progress?.();
      }
      const incoming = this.incoming.shift();
      if (incoming) return incoming;
      if (this.failure !== undefined) throw this.failure;
      signal.throwIfAborted();
      if (seconds > 0 && monotonicMs() - movedAtMs > seconds * 1000) throw new Error(`no ${what} within ${seconds} s`);
      const { bytesRead } = this.socket;
      await this.waiters.until(() => this.socket.bytesRead > bytesRead || this.socket.destroyed, SPLIT_AFTER_MS);
      splits = monotonicMs() - movedAtMs >= SPLIT_AFTER_MS;
    }
  }

  private write(splits: boolean): boolean {
    const text = this.channels.takeOutput(splits);
    if (text !== "") this.socket.write(text, "latin1");
    return text !== "";
  }

  private receive(chunk: Buffer): void {
    try {
      this.channels.push(bytesOf(chunk));
    } catch (error) {
      this.fail(error);
    }
    this.waiters.check();
  }

  private handle(header: Header, payload: Bytes): void {
    if (isRequest(header) && !this.confirms(payload)) throw new BeepError("it ended the session");
    if (this.incoming.push({ header, payload }) > MAX_UNHANDLED) throw unexpected(header);
  }

  /** A server may close the channel itself once it has our NUL. */
  private confirms(request: string): boolean {
    const { name, number, code } = parseControl(request);
    const isAllSent = this.awaitsConfirmation && this.channels.unsent === 0;
    return isAllSent && name === "close" && number === CHANNEL && code === SUCCESS;
  }
}

function isRequest({ type, channel }: Header): boolean {
  return type === "MSG" && channel === 0;
}

function closeElement(number: number): string {
  return `<close number='${number}' code='${SUCCESS}' />`;
}

function unexpected({ type, channel }: Header): BeepError {
  return new BeepError(`it sent an unexpected ${type} on channel ${channel}`);
}
