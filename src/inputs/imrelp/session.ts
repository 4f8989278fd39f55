/**
 * The server's side of one RELP connection. Each message is acknowledged once it is safe. Replies go out in order,
 * unless one message takes long: then later replies overtake it, so that one slow output does not delay the messages
 * for other outputs. If a message was not kept safe, the connection ends without its acknowledgement, and the client
 * sends it again.
 */
import { once } from "node:events";
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { Receipt } from "../../message/receipt.js";
import { now } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";
import type { Connection, StreamProtocol } from "../../transport/listen/protocol.js";
import {
  formatFrame,
  formatOffers,
  parseOffers,
  RelpError,
  RelpReader,
  type RelpSink,
} from "../../transport/relp/frames.js";
import type { SyslogIntake } from "../shared/syslog-intake.js";

/** A client that leaves more replies than this unread is not read either. */
const MAX_UNREAD_REPLY_BYTES = 64 * 1024;
const OVERTAKE_MS = 200;
/** A client that ignores its window is not read while it has this many messages without an answer. */
const MAX_UNANSWERED = 65_536;
const SERVER_CLOSE = formatFrame(0, "serverclose");

export interface RelpSessionOptions {
  readonly maxDataBytes: number;
  readonly abortsAtOversize: boolean;
  readonly intake: SyslogIntake;
  readonly context: InputContext;
}

interface Reply {
  readonly text: string;
  /** One that is "in-order" waits for all before it, as the answer to `close` must. */
  state: "waiting" | "safe" | "in-order" | "lost";
}

export class RelpSession implements StreamProtocol, RelpSink {
  private state: "new" | "open" | "closing" = "new";
  private readonly reader: RelpReader;
  private pending: Reply[] = [];
  /** The replies to the messages of the current read. */
  private ofBatch: Reply[] = [];
  private isFlushPlanned = false;
  private overtaking: NodeJS.Timeout | undefined = undefined;
  private whenCaughtUp: (() => void) | undefined = undefined;
  private whenReplied: (() => void) | undefined = undefined;
  private clogged = false;

  constructor(
    private readonly connection: Connection,
    private options: RelpSessionOptions,
  ) {
    this.reader = new RelpReader(options.maxDataBytes, this);
  }

  get heldBytes(): number {
    return this.reader.heldBytes;
  }

  get maxDataBytes(): number {
    return this.options.maxDataBytes;
  }

  /** A reload has changed the settings. */
  renew(options: RelpSessionOptions): void {
    this.options = options;
  }

  receive(chunk: Buffer): void {
    const { intake, context } = this.options;
    if (this.state === "closing") return;
    const text = bytesOf(chunk);
    intake.begin(this.connection.origin, now(), context.sanitizer.isCleanLines(text, chunk));
    try {
      this.reader.push(text);
    } catch (error) {
      if (!(error instanceof RelpError)) throw error;
      this.abort("protocol", error.message);
    }
    this.submit();
  }

  /** An unfinished frame was never acknowledged, so the client still has it. */
  end(): void {
    this.state = "closing";
  }

  async farewell(): Promise<void> {
    await new Promise<void>((resolve) => {
      this.whenReplied = resolve;
      this.flush();
    });
    this.write(SERVER_CLOSE);
  }

  frame(txnr: number, command: string, data: Bytes, length: number, inChunk: boolean): void {
    if (command === "syslog" && this.state === "open") {
      const { intake } = this.options;
      if (data.length < length) intake.oversize(data);
      else intake.message(data, inChunk && !data.includes("\n"));
      const reply: Reply = { text: `${txnr} rsp 6 200 OK\n`, state: "waiting" };
      this.pending.push(reply);
      this.ofBatch.push(reply);
    } else if (this.state !== "closing") {
      this.control(txnr, command, data);
    }
  }

  oversize(length: number): void {
    const { abortsAtOversize, maxDataBytes } = this.options;
    if (abortsAtOversize) throw new RelpError(`it announced ${length} bytes, and maxDataSize is ${maxDataBytes}`);
  }

  private control(txnr: number, command: string, data: Bytes): void {
    if (command === "close") {
      this.reply(formatFrame(txnr, "rsp"));
      this.state = "closing";
      this.connection.finish();
    } else if (this.state === "open") {
      this.reply(formatFrame(txnr, "rsp", "500 command not supported"));
    } else if (command === "open") {
      this.open(txnr, parseOffers(data));
    } else {
      this.refuse(txnr, "the first command must be open");
    }
  }

  private open(txnr: number, offers: ReadonlyMap<string, string>): void {
    const version = offers.get("relp_version") ?? "";
    if (!/^\d+$/.test(version)) {
      this.refuse(txnr, "relp_version must be a number");
    } else if (!offers.get("commands")?.split(",").includes("syslog")) {
      this.refuse(txnr, "the syslog command must be offered");
    } else {
      this.state = "open";
      this.reply(formatFrame(txnr, "rsp", `200 OK\n${formatOffers(Number(version) === 0 ? "0" : "1")}`));
    }
  }

  private refuse(txnr: number, reason: string): void {
    this.reply(formatFrame(txnr, "rsp", `500 ${reason}`));
    this.abort("protocol", reason);
  }

  private abort(reason: string, detail: string): void {
    this.state = "closing";
    this.connection.abort(reason, detail);
  }

  private reply(text: string): void {
    this.pending.push({ text, state: "in-order" });
  }

  private submit(): void {
    const [messages, replies] = [this.options.intake.take(), this.ofBatch];
    this.ofBatch = [];
    const settle = (reply: Reply | undefined, safe: boolean): void => {
      if (reply?.state === "waiting") reply.state = safe ? "safe" : "lost";
      this.planFlush();
    };
    const receipt = new Receipt("held", (safe) => {
      for (const reply of replies) settle(reply, safe);
    });
    // If the intake has dropped or split some, the places no longer match, and the batch is answered as a whole.
    if (messages.length === replies.length) receipt.eachSettled = (safe, index) => settle(replies[index], safe);
    if (messages.length > 0) this.connection.submit(messages, receipt);
    else receipt.release();
    this.planFlush();
    if (this.pending.length < MAX_UNANSWERED || this.whenCaughtUp) return;
    this.connection.holdUntil(
      new Promise<void>((resolve) => {
        this.whenCaughtUp = resolve;
      }),
    );
  }

  private planFlush(): void {
    if (!this.isFlushPlanned) queueMicrotask(() => this.flush());
    this.isFlushPlanned = true;
  }

  private flush(overtakes = false): void {
    const left: Reply[] = [];
    let text = "";
    this.isFlushPlanned = false;
    const isLost = this.pending.some(({ state }) => state === "lost");
    for (const reply of this.pending) {
      const isNext = left.length === 0;
      if (reply.state === "safe" ? isNext || overtakes || isLost : reply.state === "in-order" && isNext)
        text += reply.text;
      else left.push(reply);
    }
    this.pending = isLost ? [] : left;
    if (text !== "") this.write(text);
    if (isLost) this.abort("not-stored", "its messages could not be kept, so it must send them again");
    if (this.pending.length < MAX_UNANSWERED) {
      this.whenCaughtUp?.();
      this.whenCaughtUp = undefined;
    }
    if (overtakes || this.pending.length === 0) {
      clearTimeout(this.overtaking);
      this.overtaking = undefined;
    }
    if (this.pending.length === 0) this.whenReplied?.();
    else if (left.some(({ state }) => state === "safe"))
      this.overtaking ??= setTimeout(() => this.flush(true), OVERTAKE_MS);
  }

  private write(text: string): void {
    const { socket } = this.connection;
    if (!socket.writable) return;
    socket.write(text, "latin1");
    if (this.clogged || socket.writableLength <= MAX_UNREAD_REPLY_BYTES) return;
    this.clogged = true;
    const drained = once(socket, "drain").finally(() => {
      this.clogged = false;
    });
    this.connection.holdUntil(drained);
  }
}
