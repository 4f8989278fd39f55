/** The links that Node's own sockets can read: TCP connections and FIFOs. */
import { once } from "node:events";
// biome-ignore lint/style/noRestrictedImports: the descriptor is a non-blocking pipe.
import { readSync } from "node:fs";
import { connect, Socket } from "node:net";
import type { Bytes } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { inNextSlice, sliceIsOver } from "../support/time-slice.js";
import { settlesWithin } from "../support/timing.js";
import { lookup } from "../system/names.js";
import { closeDevice, openForReading } from "./access.js";
import type { NetworkAddress } from "./address.js";
import { type DeviceOptions, type Link, type LinkListener, MAX_UNSENT_BYTES } from "./link.js";
import type { PathWatch } from "./path-watch.js";
import { TelnetLink } from "./telnet-link.js";

const CONNECT_TIMEOUT_MS = 10_000;
/** A peer that lost power never says so, and we may never write. Probes, which carry no data, find out. */
const KEEP_ALIVE_MS = 30_000;
/** A peer that has closed its side may as well be gone, and then it is time to dial again. */
const LAST_WRITES_MS = 1000;
/** What a FIFO holds, unless its writer has made it larger. */
const FIFO_BYTES = 65_536;
/** A device's few records are read at once. A link that has more waiting is bulk work, and takes turns. */
const MAX_PROMPT_BYTES = 2048;

abstract class StreamLink implements Link {
  abstract readonly peer: string | undefined;
  readonly canWait = true;
  readonly isTty = false;
  protected listener: LinkListener | undefined = undefined;
  private paused = false;
  private isQueued = false;

  constructor(protected socket: Socket) {}

  abstract start(listener: LinkListener): void;

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.readInTurn();
  }

  catchUp(): void {
    while (!this.paused && this.readBuffered());
  }

  close(): void {
    this.listener = undefined;
    this.socket.destroy();
  }

  protected readInTurn(): void {
    while (!this.paused && !this.isQueued) {
      if (this.socket.readableLength > MAX_PROMPT_BYTES && sliceIsOver()) {
        this.isQueued = true;
        inNextSlice(() => {
          this.isQueued = false;
          this.readInTurn();
        });
      } else if (!this.readBuffered()) {
        return;
      }
    }
  }

  protected readBuffered(): boolean {
    const chunk = this.socket.read() as Buffer | null;
    if (chunk) this.listener?.data(chunk);
    return chunk !== null;
  }

  protected lose(cause: unknown): void {
    const { listener } = this;
    if (!listener) return;
    this.readBuffered();
    this.close();
    listener.lost(cause);
  }
}

export class TcpLink extends StreamLink {
  readonly peer: string | undefined;
  private cause: unknown = new Error("the other end closed the connection");

  constructor(socket: Socket) {
    super(socket);
    this.peer = socket.remoteAddress?.replace(/^::ffff:(?=.*\.)/, "");
    socket.setNoDelay(true);
    socket.setKeepAlive(true, KEEP_ALIVE_MS).on("error", (error) => {
      this.cause = error;
    });
  }

  start(listener: LinkListener): void {
    this.listener = listener;
    if (this.socket.closed) queueMicrotask(() => this.lose(this.cause));
    this.socket.on("readable", () => this.readInTurn()).on("close", () => this.lose(this.cause));
    this.socket.allowHalfOpen = true;
    this.socket.on("end", async () => {
      await settlesWithin(Promise.resolve(listener.lastWrites?.()), LAST_WRITES_MS);
      this.lose(this.cause);
    });
  }

  write(bytes: Bytes): boolean {
    const { socket } = this;
    if (!socket.writable || socket.writableLength > MAX_UNSENT_BYTES) return false;
    socket.write(bytes, "latin1");
    return true;
  }
}

/** Rejects if the signal aborts first. */
export async function dial(address: NetworkAddress, signal?: AbortSignal, options?: DeviceOptions): Promise<Link> {
  const { host, port } = address;
  const socket = connect({ host, port, lookup });
  const giveUp = (): unknown => socket.destroy(new Error(`no answer from ${host} port ${port}`));
  const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
  try {
    await once(socket, "connect", { signal });
    return new TelnetLink(new TcpLink(socket), address, options);
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/** Each writer is read through a new descriptor, because one that has seen an end of file sees it for ever. */
export class FifoLink extends StreamLink {
  readonly peer = undefined;

  constructor(
    private readonly path: string,
    private readonly watch: PathWatch,
    /** Holds the lock, and keeps the FIFO open between two writers. */
    private lockedFd: number | undefined,
    fd: number,
  ) {
    super(new Socket({ fd, readable: true, writable: false }));
  }

  start(listener: LinkListener): void {
    this.listener = listener;
    this.watch.start({ lost: (cause) => this.lose(cause), pathHangs: (cause) => listener.pathHangs?.(cause) });
    this.listen();
  }

  override close(): void {
    super.close();
    this.watch.stop();
    if (this.lockedFd !== undefined) closeDevice(this.path, this.lockedFd);
    this.lockedFd = undefined;
  }

  private listen(): void {
    this.socket.on("readable", () => this.readInTurn()).on("error", (error) => this.lose(error));
    this.socket.on("end", () => {
      this.listener?.writerLeft();
      if (this.listener) this.reopen().catch((error) => this.lose(error));
    });
  }

  /** It goes through the descriptor, so the FIFO is still read while the folders of its path hang. */
  private async reopen(): Promise<void> {
    const fd = await openForReading(this.path, this.lockedFd);
    if (!this.listener) return closeDevice(this.path, fd);
    this.socket = new Socket({ fd, readable: true, writable: false });
    this.readEarlierWriter(fd, this.listener);
    this.listen();
  }

  /** The kernel signals no end of file for a writer that came and left before the descriptor was opened. */
  private readEarlierWriter(fd: number, listener: LinkListener): void {
    const buffer = Buffer.allocUnsafe(FIFO_BYTES);
    try {
      const count = readSync(fd, buffer);
      if (count > 0) listener.data(buffer.subarray(0, count));
      const more = count > 0 ? readSync(fd, buffer) : 0;
      if (more > 0) listener.data(buffer.subarray(0, more));
      else listener.writerLeft();
    } catch (error) {
      if (errorCode(error) !== "EAGAIN") throw error;
    }
  }
}
