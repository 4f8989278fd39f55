/**
 * The server's side of one RELP connection. The messages of a read are one batch with one receipt, and their
 * acknowledgements go out together, in order, once it has settled. If a batch was not kept safe, the connection ends
 * without acknowledging it or anything later, and the client sends those again.
 */
import { once } from "node:events";
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { Receipt } from "../../message/receipt.js";
import { now } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";
import type { Connection, StreamProtocol } from "../../transport/listen/stream-session.js";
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
const SERVER_CLOSE = formatFrame(0, "serverclose");

export interface RelpSessionOptions {
  readonly maxDataBytes: number;
  readonly abortsAtOversize: boolean;
  readonly intake: SyslogIntake;
  readonly context: InputContext;
}

interface Replies {
  readonly text: string;
  state: "waiting" | "safe" | "lost";
}

export class RelpSession implements StreamProtocol, RelpSink {
  private state: "new" | "open" | "closing" = "new";
  private readonly reader: RelpReader;
  /** The replies to the read at hand. */
  private replies = "";
  private readonly pending: Replies[] = [];
  private whenReplied: (() => void) | undefined = undefined;
  private clogged = false;

  constructor(
    private readonly connection: Connection,
    private readonly options: RelpSessionOptions,
  ) {
    this.reader = new RelpReader(options.maxDataBytes, this);
  }

  get heldBytes(): number {
    return this.reader.heldBytes;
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
      this.replies += `${txnr} rsp 6 200 OK\n`;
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
      this.replies += formatFrame(txnr, "rsp");
      this.state = "closing";
      this.connection.finish();
    } else if (this.state === "open") {
      this.replies += formatFrame(txnr, "rsp", "500 command not supported");
    } else if (command === "open") {
      this.open(txnr, parseOffers(data));
    } else {
      this.refuse(txnr, "the first command must be open");
    }
  }

  private open(txnr: number, offers: ReadonlyMap<string, string>): void {
    const version = offers.get("relp_version") ?? "";
    if (version !== "0" && version !== "1") {
      this.refuse(txnr, "relp_version must be 0 or 1");
    } else if (!offers.get("commands")?.split(",").includes("syslog")) {
      this.refuse(txnr, "the syslog command must be offered");
    } else {
      this.state = "open";
      this.replies += formatFrame(txnr, "rsp", `200 OK\n${formatOffers(version)}`);
    }
  }

  private refuse(txnr: number, reason: string): void {
    this.replies += formatFrame(txnr, "rsp", `500 ${reason}`);
    this.abort("protocol", reason);
  }

  private abort(reason: string, detail: string): void {
    this.state = "closing";
    this.connection.abort(reason, detail);
  }

  private submit(): void {
    const messages = this.options.intake.take();
    if (this.replies === "") return;
    const replies: Replies = { text: this.replies, state: "waiting" };
    this.replies = "";
    this.pending.push(replies);
    const settle = (safe: boolean): void => {
      replies.state = safe ? "safe" : "lost";
      this.flush();
    };
    if (messages.length > 0) this.connection.submit(messages, new Receipt("held", settle));
    else settle(true);
  }

  private flush(): void {
    const { pending } = this;
    let text = "";
    while (pending[0]?.state === "safe") text += pending.shift()?.text;
    if (text !== "") this.write(text);
    if (pending[0]?.state === "lost") {
      pending.length = 0;
      this.abort("not-stored", "its messages could not be kept, so it must send them again");
    }
    if (pending.length === 0) this.whenReplied?.();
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
