/**
 * Reads one connection within its share of the thread's time. Nothing is read before it can be handled, so a connection
 * that is held, or waits for its turn, leaves all its bytes to the kernel.
 */
import { inNextSlice, SLICE_MS, sliceIsOver } from "../../support/time-slice.js";
import { monotonicMs } from "../../support/timing.js";
import type { AcceptedSocket, NoBytes } from "./sockets.js";

/** From 128 KiB on, V8 would map fresh pages for each read's text. */
export const MAX_READ_BYTES = 120 * 1024;
/** All connections read into this one buffer. */
const READ_BUFFER = Buffer.allocUnsafeSlow(MAX_READ_BYTES);
export const MIN_READ_BYTES = 2 * 1024;
/** Enough for a quiet sender, and little enough to read from every connection when the time to stop is over. */
const LAST_READ_BYTES = 4 * 1024;
const FIRST_READ_BYTES = 16 * 1024;

/** None of its calls may throw. */
export interface ChunkSink {
  /** The chunk is valid only during the call. */
  receive(chunk: Buffer): void;
  /** The peer has closed its side, and all that it sent was received. */
  peerEnded(): void;
  didBreak(error: Error): void;
  readonly maxReadBytes: number;
}

/** It is made with one hold on it. Reading stops while there is any. */
export class ConnectionReader {
  private holds = 1;
  private isQueued = false;
  private state: "empty" | "readable" | "done" = "empty";
  /** The size of a read. It adapts to how many bytes the rules handle in one time slice. */
  private readBytes = FIRST_READ_BYTES;
  private lastBytesInSlice = FIRST_READ_BYTES;

  constructor(
    private readonly socket: AcceptedSocket,
    private readonly sink: ChunkSink,
  ) {
    socket.onReadable = () => this.didBecomeReadable();
  }

  /** Whether bytes may be waiting that it is not reading just now. */
  get isBehind(): boolean {
    return this.holds > 0 || this.isQueued;
  }

  get isDone(): boolean {
    return this.state === "done";
  }

  hold(): void {
    this.holds++;
  }

  release(): void {
    this.holds--;
    this.queueIfReadable();
  }

  /** Reads on for good, for a sink that no longer keeps what it gets. */
  ignoreHolds(): void {
    this.holds = Number.NEGATIVE_INFINITY;
    this.queueIfReadable();
  }

  /** Reads a little at once, whoever holds it. Returns whether that was all. */
  readLast(): boolean {
    if (this.state === "done") return true;
    this.state = "readable";
    this.step(LAST_READ_BYTES);
    return this.state !== "readable";
  }

  /** Call it before closing the socket. */
  stop(): void {
    this.state = "done";
  }

  private didBecomeReadable(): void {
    if (this.state !== "empty") return;
    this.state = "readable";
    if (!this.isBehind && !sliceIsOver()) this.step();
    this.queueIfReadable();
  }

  private queueIfReadable(): void {
    if (this.isBehind || this.state !== "readable") return;
    this.isQueued = true;
    inNextSlice(() => {
      if (this.holds <= 0 && this.state === "readable") this.step();
      this.isQueued = false;
      this.queueIfReadable();
    });
  }

  private step(wanted = Math.min(this.readBytes, this.sink.maxReadBytes)): void {
    const { socket, sink } = this;
    let length = 0;
    let cause: NoBytes | undefined;
    // A short read does not prove that nothing is left, and the socket tells only of bytes that come later.
    while (cause === undefined && length < wanted) {
      const result = socket.read(READ_BUFFER, length, wanted);
      if (typeof result === "number") length += result;
      else cause = result;
    }
    if (cause !== undefined) this.state = cause === "empty" ? "empty" : "done";
    if (length > 0) this.handOver(length);
    if (cause === "ended") sink.peerEnded();
    else if (cause instanceof Error) sink.didBreak(cause);
  }

  private handOver(length: number): void {
    const beganMs = monotonicMs();
    this.sink.receive(READ_BUFFER.subarray(0, length));
    if (length < MIN_READ_BYTES) return;
    const bytesInSlice = Math.min(Math.floor((length * SLICE_MS) / (monotonicMs() - beganMs)), READ_BUFFER.length);
    // A garbage collection or a busy host looks like slow rules, so one slow step changes nothing.
    const size = Math.min(Math.max(bytesInSlice, this.lastBytesInSlice), 4 * this.readBytes);
    this.lastBytesInSlice = bytesInSlice;
    this.readBytes = Math.max(MIN_READ_BYTES, size);
  }
}
