/** The sockets of a stream server, as descriptors that the poller watches and the addon reads and writes. */
import { Writable } from "node:stream";
import { nextSlice, SLICE_MS } from "../../support/time-slice.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import { connectionCalls as calls, socketError, WOULD_BLOCK } from "../../system/connections.js";
import { type KeepAlive, setKeepAlive } from "../../system/network-options.js";
import { pollNow, unwatch, type Watcher, watch } from "../../system/poller.js";
import { describeSocket } from "../../system/sockets.js";
import type { AcceptedSocket, AcceptHandler, ListeningSocket, NoBytes } from "./sockets.js";

/** After a failure, such as a lack of descriptors, connections wait in the kernel's queue for this long. */
const ACCEPT_PAUSE_MS = 100;
/** A kernel's queue with fewer places can overflow while the poller pauses. */
const SHORT_BACKLOG = 256;
const CLOSED = -1;

function ignore(): void {}

class AddonSocket implements AcceptedSocket, Watcher {
  onReadable = ignore;
  private output: Writable | undefined = undefined;
  /** Goes on with the write that found no room. */
  private resumeWrite: (() => void) | undefined = undefined;
  private watchesForRoom = false;

  constructor(
    /** CLOSED once it is, as the number may then be another file's. */
    private fd: number,
    readonly peerAddress: string,
    readonly peerPort: number,
  ) {}

  /** A peer that gets replies may wait for each. */
  get isUrgent(): boolean {
    return this.output !== undefined;
  }

  didBecomeReady(): void {
    this.resumeWrite?.();
    this.onReadable();
  }

  read(into: Buffer, start: number, end: number): number | NoBytes {
    const result = calls().receive(this.fd, into, start, end);
    if (result > 0) return result;
    return result === 0 ? "ended" : result === WOULD_BLOCK ? "empty" : socketError("read", result);
  }

  openOutput(): Writable {
    calls().setNoDelay(this.fd);
    this.output = new Writable({
      write: (chunk: Buffer, _encoding, done) => this.send(chunk, 0, done),
      final: (done) => {
        calls().endSending(this.fd);
        done();
      },
    });
    return this.fd === CLOSED ? this.output.destroy() : this.output;
  }

  keepAlive(settings: KeepAlive): void {
    if (this.fd !== CLOSED) setKeepAlive(this.fd, settings);
  }

  close(): void {
    this.resumeWrite = undefined;
    this.onReadable = ignore;
    this.output?.destroy();
    unwatch(this.fd);
    calls().closeOwned(this.fd);
    this.fd = CLOSED;
  }

  private send(chunk: Buffer, start: number, done: (error?: Error) => void): void {
    this.resumeWrite = undefined;
    for (let sent = start; sent < chunk.length; ) {
      const result = calls().send(this.fd, chunk, sent, chunk.length);
      if (result === WOULD_BLOCK) {
        this.resumeWrite = () => this.send(chunk, sent, done);
        // Asking again would raise an event of its own, for what is unread.
        if (!this.watchesForRoom) watch(this.fd, "on-input-or-room", this);
        this.watchesForRoom = true;
        return;
      }
      if (result < 0) return void done(socketError("write", result));
      sent += result;
    }
    done();
  }
}

/** Many of a burst of connections have ended already. Reading them frees their places for the rest of the burst. */
async function letOthersRead(): Promise<void> {
  await nextSlice();
  pollNow();
  await nextSlice();
}

class AddonListener implements ListeningSocket, Watcher {
  readonly port: number;
  isUrgent = false;
  /** While it is set, connections wait in the kernel's queue. */
  private pause: Promise<void> | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly fd: number,
    private readonly handler: AcceptHandler,
  ) {
    this.port = describeSocket(fd)?.port ?? 0;
  }

  didBecomeReady(): void {
    this.acceptUntil(monotonicMs() + SLICE_MS);
  }

  setBacklog(backlog: number): void {
    calls().listenOn(this.fd, backlog);
    this.isUrgent = backlog < SHORT_BACKLOG;
  }

  async acceptWaiting(deadlineMs: number): Promise<void> {
    let mayHaveMore: boolean;
    do {
      await this.pause;
      mayHaveMore = this.acceptUntil(deadlineMs);
    } while (mayHaveMore && monotonicMs() < deadlineMs);
    if (mayHaveMore)
      this.handler.failed(new Error("the input had to stop, and connections may still have been waiting"));
  }

  close(): void {
    this.isClosed = true;
    unwatch(this.fd);
    calls().closeOwned(this.fd);
  }

  /** Returns whether it has stopped before it found the kernel's queue empty. */
  private acceptUntil(deadlineMs: number): boolean {
    try {
      while (!this.isClosed) {
        if (this.pause) return true;
        if (!this.acceptOne()) break;
        if (monotonicMs() >= deadlineMs) return true;
      }
    } catch (error) {
      this.handler.failed(error);
      this.pauseFor(sleep(ACCEPT_PAUSE_MS));
    }
    return false;
  }

  /** Returns whether a connection was waiting. */
  private acceptOne(): boolean {
    const accepted = calls().acceptFrom(this.fd);
    if (!accepted) return false;
    const [fd] = accepted;
    const socket = new AddonSocket(...accepted);
    try {
      watch(fd, "on-input", socket);
    } catch (error) {
      socket.close();
      throw error;
    }
    if (this.handler.accepted(socket) === "full") this.pauseFor(letOthersRead());
    return true;
  }

  private pauseFor(wait: Promise<void>): void {
    watch(this.fd, "never", this);
    this.pause = wait.then(() => {
      this.pause = undefined;
      if (!this.isClosed) watch(this.fd, "while-readable", this);
    });
  }
}

/** Takes over a bound descriptor, and closes it if it cannot listen. */
export function listenOnDescriptor(fd: number, backlog: number, handler: AcceptHandler): ListeningSocket {
  const listener = new AddonListener(fd, handler);
  try {
    listener.setBacklog(backlog);
    watch(fd, "while-readable", listener);
  } catch (error) {
    listener.close();
    throw error;
  }
  return listener;
}
