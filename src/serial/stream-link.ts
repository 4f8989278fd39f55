/** The links that Node's own sockets can read: TCP connections and FIFOs. */
import { once } from "node:events";
import { closeSync, constants, openSync } from "node:fs";
import { connect, Socket } from "node:net";
import { lookup } from "../system/names.js";
import type { NetworkAddress } from "./address.js";
import type { Link, LinkListener } from "./link.js";
import { PathWatch } from "./path-watch.js";

const CONNECT_TIMEOUT_MS = 10_000;
/** A peer that lost power never says so, and we never write. Probes, which carry no data, find out. */
const KEEP_ALIVE_MS = 30_000;

abstract class StreamLink implements Link {
  abstract readonly peer: string | undefined;
  readonly canWait = true;
  readonly isTty = false;
  protected listener: LinkListener | undefined = undefined;
  private paused = false;

  constructor(protected socket: Socket) {}

  abstract start(listener: LinkListener): void;

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.catchUp();
  }

  catchUp(): void {
    while (!this.paused && this.readBuffered());
  }

  close(): void {
    this.listener = undefined;
    this.socket.destroy();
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
    socket.setKeepAlive(true, KEEP_ALIVE_MS).on("error", (error) => {
      this.cause = error;
    });
  }

  start(listener: LinkListener): void {
    this.listener = listener;
    if (this.socket.closed) queueMicrotask(() => this.lose(this.cause));
    this.socket.on("readable", () => this.catchUp()).on("close", () => this.lose(this.cause));
  }
}

/** Rejects if the signal aborts first. */
export async function dial({ host, port }: NetworkAddress, signal?: AbortSignal): Promise<Link> {
  const socket = connect({ host, port, lookup });
  const giveUp = (): unknown => socket.destroy(new Error(`no answer from ${host} port ${port}`));
  const timer = setTimeout(giveUp, CONNECT_TIMEOUT_MS);
  try {
    await once(socket, "connect", { signal });
    return new TcpLink(socket);
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

function openFifo(path: string): Socket {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  try {
    return new Socket({ fd, readable: true, writable: false });
  } catch (error) {
    closeSync(fd);
    throw error;
  }
}

/** Each writer is read through a new descriptor, because one that has seen an end of file sees it for ever. */
export class FifoLink extends StreamLink {
  readonly peer = undefined;
  private readonly watch: PathWatch;

  constructor(
    private readonly path: string,
    /** Holds the lock, and keeps the FIFO open between two writers. */
    private lockedFd: number | undefined,
  ) {
    super(openFifo(path));
    this.watch = new PathWatch(path, lockedFd as number);
  }

  start(listener: LinkListener): void {
    this.listener = listener;
    this.watch.start((cause) => this.lose(cause));
    this.listen();
  }

  override close(): void {
    super.close();
    this.watch.stop();
    if (this.lockedFd !== undefined) closeSync(this.lockedFd);
    this.lockedFd = undefined;
  }

  private listen(): void {
    this.socket.on("readable", () => this.catchUp()).on("error", (error) => this.lose(error));
    this.socket.on("end", () => {
      if (!this.listener) return;
      this.listener.writerLeft();
      try {
        this.socket = openFifo(this.path);
        this.listen();
      } catch (error) {
        this.lose(error);
      }
    });
  }
}
