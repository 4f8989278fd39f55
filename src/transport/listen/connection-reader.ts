/**
 * Reads one connection within its share of the thread's time.
 *
 * Node reads whatever is ready, however long the turn has been. So it is given room for a few lines only. The rest is
 * read here, straight from the descriptor, while the slice lasts or when the connection's turn comes. A connection that
 * waits for its turn keeps at most two of Node's reads in memory, and leaves all else to the kernel.
 */
import { Socket, type SocketConstructorOpts } from "node:net";
import { inNextSlice, SLICE_MS, sliceIsOver } from "../../support/time-slice.js";
import { monotonicMs } from "../../support/timing.js";
import { readWaiting, type WithHandle } from "../../system/network-options.js";

/** From 128 KiB on, V8 would map fresh pages for each read's text. */
export const MAX_READ_BYTES = 120 * 1024;
/** All connections read into this one buffer. */
const READ_BUFFER = Buffer.allocUnsafeSlow(MAX_READ_BYTES);
export const MIN_READ_BYTES = 2 * 1024;
const NODE_BUFFER = READ_BUFFER.subarray(0, MIN_READ_BYTES);
const FIRST_READ_BYTES = 16 * 1024;

export interface ChunkSink {
  /** The chunk is valid only during the call. It must not throw. */
  receive(chunk: Buffer): void;
  /** The peer has closed its side, and all that it sent was received. */
  peerEnded(): void;
  readonly maxReadBytes: number;
}

/** Only a socket with `onread` reuses a buffer and really stops at `pause`, and a server cannot ask for one. */
function withSharedBuffer(accepted: Socket, callback: (length: number) => void): Socket {
  const donor = accepted as unknown as WithHandle;
  const handle = donor._handle;
  donor._handle = null;
  accepted.destroy();
  const onread = { buffer: NODE_BUFFER, callback };
  return new Socket({ handle, onread, allowHalfOpen: true } as SocketConstructorOpts).pause();
}

/** It is made with one hold on it. Reading stops while there is any. */
export class ConnectionReader {
  /** For writing and closing. */
  readonly socket: Socket;
  private holds = 1;
  private isQueued = false;
  /** What Node has read while it was not this connection's turn. */
  private early: Buffer | undefined = undefined;
  /** Whether the kernel may have more. Node does not read while this is so. */
  private hasMore = false;
  private atEnd = false;
  /** The size of a read. It adapts to how many bytes the rules handle in one time slice. */
  private readBytes = FIRST_READ_BYTES;
  private lastBytesInSlice = FIRST_READ_BYTES;

  constructor(
    accepted: Socket,
    private readonly sink: ChunkSink,
  ) {
    this.socket = withSharedBuffer(accepted, (length) => this.nodeDidRead(length));
    this.socket.on("end", () => {
      this.atEnd = true;
      if (!this.early) sink.peerEnded();
    });
  }

  /** Whether bytes may be waiting that it is not reading just now. */
  get isBehind(): boolean {
    return this.holds > 0 || this.isQueued;
  }

  hold(): void {
    this.holds++;
    this.proceed();
  }

  release(): void {
    this.holds--;
    this.proceed();
  }

  /** Hands over what was read already, whoever holds it. */
  flush(): void {
    const { early } = this;
    this.early = undefined;
    if (early) this.sink.receive(early);
  }

  /** Reads on for good, for a sink that no longer keeps what it gets. */
  ignoreHolds(): void {
    this.holds = Number.NEGATIVE_INFINITY;
    this.proceed();
  }

  private nodeDidRead(length: number): void {
    this.hasMore = length === NODE_BUFFER.length || this.early !== undefined;
    if (this.isBehind || sliceIsOver()) {
      const chunk = NODE_BUFFER.subarray(0, length);
      this.early = this.early ? Buffer.concat([this.early, chunk]) : Buffer.from(chunk);
    } else {
      this.step(length);
    }
    this.proceed();
  }

  private takeTurn(): void {
    if (this.holds <= 0) {
      const length = this.early?.copy(READ_BUFFER) ?? 0;
      this.early = undefined;
      this.step(length);
      if (this.atEnd) this.sink.peerEnded();
    }
    this.isQueued = false;
    this.proceed();
  }

  /** `filled` bytes are in the buffer already. */
  private step(filled: number): void {
    const wanted = Math.min(this.readBytes, this.sink.maxReadBytes);
    let length = filled;
    if (this.hasMore && length < wanted) {
      length += readWaiting(this.socket, READ_BUFFER, length, wanted - length);
      this.hasMore = length === wanted;
    }
    if (length === 0) return;
    const beganMs = monotonicMs();
    this.sink.receive(READ_BUFFER.subarray(0, length));
    if (length < MIN_READ_BYTES) return;
    const bytesInSlice = Math.min(Math.floor((length * SLICE_MS) / (monotonicMs() - beganMs)), READ_BUFFER.length);
    // A garbage collection or a busy host looks like slow rules, so one slow step changes nothing.
    const size = Math.min(Math.max(bytesInSlice, this.lastBytesInSlice), 4 * this.readBytes);
    this.lastBytesInSlice = bytesInSlice;
    this.readBytes = Math.max(MIN_READ_BYTES, size);
  }

  private proceed(): void {
    const { socket } = this;
    const pauses = this.holds > 0 || this.hasMore;
    // A socket that was resumed and paused in one tick reads on, so `readableFlowing` cannot tell that it has stopped.
    if (pauses) socket.pause();
    else if (!socket.readableFlowing) socket.resume();
    if (this.isBehind || !(this.hasMore || this.early)) return;
    this.isQueued = true;
    inNextSlice(() => this.takeTurn());
  }
}
