/**
 * The server's side of one RFC 3195 session. The reply to a close is the only confirmation that the RAW profile has,
 * so it waits until all messages before it are safe. If one was not kept safe, the connection ends without it.
 */
import { once } from "node:events";
import type { PartSink } from "../../framing/bounded-frame.js";
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { Receipt } from "../../message/receipt.js";
import { now } from "../../message/time.js";
import { Waiters } from "../../support/waiters.js";
import { Channels } from "../../transport/beep/channels.js";
import {
  type ControlElement,
  controlPayload,
  parseControl,
  profileElement,
  RAW_PROFILES,
} from "../../transport/beep/control.js";
import { BeepError, type Header } from "../../transport/beep/frames.js";
import type { Connection, StreamProtocol } from "../../transport/listen/protocol.js";
import type { SyslogIntake } from "../shared/syslog-intake.js";
import { RawChannel } from "./raw-channel.js";

const MAX_CHANNELS = 16;
/** Replies that wait for their messages to be safe, or for the client's window. */
const MAX_WAITING_REPLIES = 256;
const GREETING = controlPayload(`<greeting>${RAW_PROFILES.map(profileElement).join("")}</greeting>`);

export interface BeepSessionOptions {
  readonly maxMessageBytes: number;
  readonly intake: SyslogIntake;
  refused(peer: string, reason: string): void;
}

interface Reply {
  /** The messages of this read, and of all before it, must be safe first. */
  readonly afterRead: number;
  send(): void;
}

export class BeepSession implements StreamProtocol {
  private readonly channels = new Channels((header, payload) => this.handle(header, payload));
  private readonly raw = new Map<number, RawChannel>();
  private readonly replies: Reply[] = [];
  private readonly waiters = new Waiters();
  private reads = 0;
  /** The reads whose messages are not safe yet, oldest first. */
  private readonly unsettled = new Set<number>();
  private state: "open" | "closing" | "failed" = "open";
  private keepsExcess = false;

  constructor(
    private readonly connection: Connection,
    /** A reload may replace the options. */
    public options: BeepSessionOptions,
  ) {
    this.channels.send("RPY", this.channels.control, 0, GREETING);
    this.flush();
  }

  get heldBytes(): number {
    return [...this.raw.values()].reduce((bytes, channel) => bytes + channel.heldBytes, this.channels.heldBytes);
  }

  receive(chunk: Buffer): void {
    if (this.state !== "open") return;
    this.read(() => this.channels.push(bytesOf(chunk)));
    const { socket } = this.connection;
    // A client that does not read our frames is not read either.
    if (socket.writableNeedDrain) this.connection.holdUntil(once(socket, "drain"));
  }

  end(): void {
    this.read(() => {
      for (const channel of this.raw.values()) channel.end();
    });
  }

  farewell(): Promise<void> {
    return this.waiters.until(() => this.replies.length === 0 || !this.connection.socket.writable);
  }

  /** Runs a step that may give messages, and submits them. */
  private read(step: () => void): void {
    const { intake } = this.options;
    const read = ++this.reads;
    intake.begin(this.connection.origin, now(), false);
    try {
      step();
    } catch (error) {
      if (!(error instanceof BeepError)) throw error;
      this.fail("protocol", error.message);
    }
    const messages = intake.take();
    if (messages.length > 0) {
      this.unsettled.add(read);
      this.connection.submit(messages, new Receipt("held", (safe) => this.settled(read, safe)));
    }
    queueMicrotask(() => this.flush());
  }

  private settled(read: number, safe: boolean): void {
    this.unsettled.delete(read);
    if (!safe) this.fail("not-stored", "its messages could not be kept, so it must send them again");
    queueMicrotask(() => this.flush());
  }

  private fail(reason: string, detail: string): void {
    this.state = "failed";
    this.replies.length = 0;
    this.connection.abort(reason, detail);
  }

  private readonly addMessage: PartSink = (text, part) => {
    const { intake } = this.options;
    if (part === "head") this.keepsExcess = intake.oversize(text);
    else if (part !== "rest" || this.keepsExcess) intake.frame(text, false);
  };

  private handle(header: Header, payload: Bytes): void {
    const { type, channel, msgno } = header;
    const raw = this.raw.get(channel);
    if (this.state !== "open") return;
    if (raw && type === "ANS") raw.push(header, payload);
    else if (raw && type === "NUL") raw.end();
    else if (!raw && type === "MSG") this.request(msgno, parseControl(payload));
    // An RPY on channel 0 is the client's greeting, which is ignored. Any other frame breaks the protocol.
    else if (raw || type !== "RPY") throw new BeepError(`it sent an unexpected ${type} on channel ${channel}`);
  }

  private request(msgno: number, element: ControlElement): void {
    if (this.replies.length + this.channels.unsent >= MAX_WAITING_REPLIES) {
      throw new BeepError(`it has made ${MAX_WAITING_REPLIES} requests without taking the replies`);
    }
    if (element.name === "start") this.start(msgno, element);
    else if (element.name === "close") this.close(msgno, element.number);
    else this.refuse(msgno, 500, "only start and close are known");
  }

  private start(msgno: number, { number, rawProfile }: ControlElement): void {
    if (rawProfile === undefined) this.refuse(msgno, 550, "only the RAW profile is supported");
    else if (number % 2 === 0 || this.raw.has(number)) this.refuse(msgno, 553, "the channel must be odd and free");
    else if (this.raw.size >= MAX_CHANNELS) this.refuse(msgno, 550, `at most ${MAX_CHANNELS} channels may be open`);
    else {
      const channel = this.channels.open(number);
      this.raw.set(number, new RawChannel(this.options.maxMessageBytes, this.addMessage));
      this.reply("RPY", msgno, profileElement(rawProfile));
      this.replies.push({ afterRead: 0, send: () => this.channels.send("MSG", channel, 0, "\r\nready\r\n") });
    }
  }

  private close(msgno: number, number: number): void {
    if (number === 0) {
      this.state = "closing";
      for (const channel of this.raw.values()) channel.end();
      this.connection.finish();
    } else if (this.raw.has(number)) {
      this.raw.get(number)?.end();
      this.raw.delete(number);
      this.channels.close(number);
    } else {
      this.refuse(msgno, 553, "that channel is not open");
      return;
    }
    this.reply("RPY", msgno, "<ok />", this.reads);
  }

  private refuse(msgno: number, code: number, text: string): void {
    this.options.refused(this.connection.peer, text);
    this.reply("ERR", msgno, `<error code='${code}'>${text}</error>`);
  }

  private reply(type: "RPY" | "ERR", msgno: number, xml: string, afterRead = 0): void {
    const { channels } = this;
    this.replies.push({ afterRead, send: () => channels.send(type, channels.control, msgno, controlPayload(xml)) });
  }

  private flush(): void {
    const { replies, connection } = this;
    const [oldest = Number.POSITIVE_INFINITY] = this.unsettled;
    while (replies[0] && replies[0].afterRead < oldest) replies.shift()?.send();
    const text = this.channels.takeOutput(true);
    if (text !== "" && connection.socket.writable) connection.socket.write(text, "latin1");
    this.waiters.check();
  }
}
