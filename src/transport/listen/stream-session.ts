/**
 * One accepted connection: opening (sender check, TLS) -> reading -> ending (last messages, last replies) -> closed.
 * No byte reaches the protocol before the peer has passed every check. Reading stops while anyone holds the session.
 */
import { Socket, type SocketConstructorOpts } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Message, Origin } from "../../message/message.js";
import type { Receipt } from "../../message/receipt.js";
import type { InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { MAX_TIMER_MS, monotonicMs } from "../../support/timing.js";
import type { WithHandle } from "../../system/network-options.js";
import type { Sender } from "./senders.js";
import type { Holder } from "./session-budget.js";

/** How long a peer gets to read our last bytes and close. */
const LINGER_MS = 1000;
/** All plain connections read into this one buffer. From 128 KiB on, V8 would map fresh pages for each read's text. */
const READ_BUFFER = Buffer.allocUnsafeSlow(120 * 1024);
/**
 * After this much, a connection waits for the next turn of the event loop. Node would read it 32 times in a row, and
 * accepts only one connection a turn, so a few floods would keep a whole fleet from connecting.
 */
const BYTES_A_TURN = 100 * 1024;
const TLS_RECORD_BYTES = 16 * 1024;
const TLS_CLIENT_HELLO = /^\x16\x03[\0-\x04]..\x01/s;

/** What an input makes of one connection's bytes. */
export interface StreamProtocol {
  /** The chunk is valid only during the call. */
  receive(chunk: Buffer): void;
  /** Nothing more will come: submits what is left. */
  end(): void | Promise<void>;
  /** Called after `end`. The connection stays open until the last replies are written. */
  farewell?(): Promise<void>;
  /** The size of its unfinished frame. */
  readonly heldBytes: number;
}

/** What a protocol sees of its connection. */
export interface Connection {
  readonly origin: Origin;
  /** For replies only. */
  readonly socket: Socket;
  /** Address and port, for notices. */
  readonly peer: string;
  /** Reading stops by itself while something downstream is full. */
  submit(messages: Message[], receipt?: Receipt): void;
  whenClear(): Promise<void>;
  /** Reads nothing more until the work has settled. */
  holdUntil(work: Promise<unknown>): void;
  /** Ends the protocol, then the connection. */
  finish(): void;
  /** Finishes because of the peer, counted as `sessions.aborted.REASON`. */
  abort(reason: string, detail: string): void;
}

/** What a session needs of its listener. */
export interface SessionHost {
  readonly context: InputContext;
  submit(session: StreamSession, messages: Message[], receipt: Receipt | undefined): void;
  whenClear(): Promise<void>;
  didRead(session: StreamSession, bytes: number): void;
  didClose(session: StreamSession): void;
}

/** Only a socket with `onread` reuses a buffer and really stops at `pause`, and a server cannot ask for one. */
function withSharedBuffer(accepted: Socket, read: (chunk: Buffer) => void): Socket {
  const donor = accepted as unknown as WithHandle;
  const handle = donor._handle;
  donor._handle = null;
  accepted.destroy();
  const onread = { buffer: READ_BUFFER, callback: (length: number) => read(READ_BUFFER.subarray(0, length)) };
  return new Socket({ handle, onread, allowHalfOpen: true } as SocketConstructorOpts).pause();
}

export class StreamSession implements Connection, Holder {
  readonly openedAtMs = monotonicMs();
  socket: Socket;
  private state: "opening" | "reading" | "ending" | "closed" = "opening";
  private protocol: StreamProtocol | undefined = undefined;
  private holds = 0;
  private bytesInTurn = 0;
  /** The TLS records of this turn. */
  private gathered: Buffer[] = [];
  private gatheredBytes = 0;
  /** Until the first read of a plain connection. */
  private checksForTls: boolean;
  private ended: Promise<void> | undefined = undefined;

  constructor(
    accepted: Socket,
    readonly sender: Sender,
    readonly peer: string,
    private readonly encrypted: boolean,
    private readonly host: SessionHost,
  ) {
    this.checksForTls = !encrypted;
    this.socket = encrypted ? accepted : withSharedBuffer(accepted, (chunk) => this.read(chunk));
    this.watch(this.socket);
  }

  get origin(): Origin {
    return this.sender.origin;
  }

  get heldBytes(): number {
    return this.state === "reading" ? (this.protocol?.heldBytes ?? 0) : 0;
  }

  get isOpening(): boolean {
    return this.state === "opening";
  }

  get isHeld(): boolean {
    return this.holds > 0;
  }

  /** Whether bytes may be waiting that it is not reading just now. */
  get isBusy(): boolean {
    return this.state === "opening" ? this.sender.wait !== undefined : this.state === "reading" && this.isHeld;
  }

  /** Continues on the TLS socket that has taken over the accepted one. */
  adopt(secure: Socket): void {
    this.socket.removeAllListeners("close");
    this.socket = secure.pause().on("data", (chunk: Buffer) => this.gather(chunk));
    this.watch(secure);
  }

  begin(protocol: StreamProtocol, idleSeconds: number): void {
    this.state = "reading";
    this.protocol = protocol;
    this.socket.on("end", () => this.finish());
    if (idleSeconds > 0) {
      const idleMs = Math.min(idleSeconds * 1000, MAX_TIMER_MS);
      this.socket.setTimeout(idleMs).on("timeout", () => {
        if (this.holds > 0) this.socket.setTimeout(idleMs);
        else this.abort("idle", `silent for ${idleSeconds} s`);
      });
    }
    if (this.holds === 0) this.socket.resume();
  }

  hold(): void {
    if (this.holds++ === 0 && this.state === "reading") this.socket.pause();
  }

  release(): void {
    if (--this.holds === 0 && this.state === "reading") this.socket.resume();
  }

  holdUntil(work: Promise<unknown>): void {
    this.hold();
    const release = (): void => this.release();
    work.then(release, release);
  }

  submit(messages: Message[], receipt?: Receipt): void {
    this.host.submit(this, messages, receipt);
  }

  whenClear(): Promise<void> {
    return this.host.whenClear();
  }

  evict(): void {
    this.abort("memory", "unfinished messages hold too much memory, so its own was cut short");
  }

  abort(reason: string, detail: string): void {
    if (this.state !== "reading") return;
    const { account } = this.host.context;
    account.count(`sessions.aborted.${reason}`);
    account.notice(`aborted ${reason}`, `closed the connection from ${this.peer}: ${detail}`);
    this.finish();
  }

  /** Resolves once all that was received is submitted. */
  finish(): Promise<void> {
    this.ended ??= this.end();
    return this.ended;
  }

  private async end(): Promise<void> {
    const { protocol, socket } = this;
    if (this.state !== "reading" || !protocol) return void socket.destroy();
    this.state = "ending";
    // The protocol may be the caller, in the middle of a chunk.
    await undefined;
    try {
      // A paused TLS socket holds decrypted bytes, which an error would otherwise take with it.
      if (this.gathered.length > 0) protocol.receive(this.takeGathered());
      if (socket.readableLength > 0) protocol.receive(socket.read() as Buffer);
      await protocol.end();
    } catch (error) {
      this.host.context.log.error(`cannot end the connection from ${this.peer}: ${describeError(error)}`);
    }
    // What still comes is discarded: closing with unread bytes would reset the connection and lose the replies.
    socket.resume();
    void Promise.resolve(protocol.farewell?.()).then(() => this.hangUp());
  }

  private hangUp(): void {
    const { socket } = this;
    if (socket.destroyed) return;
    // TLS owes the peer a close_notify (RFC 5425, section 4.4).
    if (socket.readableEnded && socket.bytesWritten === 0 && !this.encrypted) return void socket.destroy();
    const timer = setTimeout(() => socket.destroy(), LINGER_MS);
    socket.end().once("close", () => clearTimeout(timer));
  }

  private watch(socket: Socket): void {
    socket.on("error", (error) => {
      if (this.state === "reading") this.host.context.log.debug(`${this.peer}: ${describeError(error)}`);
      socket.destroy();
    });
    socket.on("close", () => {
      void this.finish().then(() => {
        this.state = "closed";
        this.host.didClose(this);
      });
    });
  }

  /** TLS gives 16 KiB at a time, and much of the cost of a batch does not depend on its size. */
  private gather(chunk: Buffer): void {
    if (this.state !== "reading") return;
    if (this.gathered.push(chunk) === 1) setImmediate(() => this.readGathered());
    this.gatheredBytes += chunk.length;
    if (this.gatheredBytes > READ_BUFFER.length - TLS_RECORD_BYTES) this.readGathered();
  }

  private readGathered(): void {
    if (this.state === "reading" && this.gathered.length > 0) this.read(this.takeGathered());
  }

  private takeGathered(): Buffer {
    const { gathered, gatheredBytes } = this;
    this.gathered = [];
    this.gatheredBytes = 0;
    if (gatheredBytes > READ_BUFFER.length) return Buffer.concat(gathered);
    let length = 0;
    for (const chunk of gathered) length += chunk.copy(READ_BUFFER, length);
    return READ_BUFFER.subarray(0, length);
  }

  private read(chunk: Buffer): void {
    if (this.state !== "reading") return;
    if (this.checksForTls) {
      this.checksForTls = false;
      if (TLS_CLIENT_HELLO.test(chunk.toString("latin1", 0, 6))) {
        this.abort("tls-on-plain-port", "it speaks TLS, but this input is not set up for TLS");
        return;
      }
    }
    this.sender.update();
    if (this.sender.refusal) this.abort(this.sender.refusal, "its name has turned out to be forbidden");
    else this.protocol?.receive(chunk);
    this.host.didRead(this, chunk.length);
    this.bytesInTurn += chunk.length;
    if (this.bytesInTurn < BYTES_A_TURN) return;
    this.bytesInTurn = 0;
    this.holdUntil(nextTurn());
  }
}
