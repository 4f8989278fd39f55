/**
 * The typed face of the addon's reader: a thread that drains datagram sockets. Unix sockets share one and UDP sockets
 * another, each with its own backlog, so a flood from the network never makes a local sender wait.
 *
 * The thread packs datagrams into batches, in the order in which it read them, and calls back when one is ready. This file
 * takes each batch with one call and hands its runs of datagrams to their sockets' receivers. A batch is valid only
 * during that call, except for its text. A thread exists only while one of its sockets is started.
 */
// biome-ignore lint/style/noRestrictedImports: it closes sockets, and reads /proc/sys.
import { closeSync, readFileSync } from "node:fs";
import type { Bytes } from "../message/bytes.js";
import { localTimestamp, type Timestamp } from "../message/time.js";
import { SLICE_MS } from "../support/time-slice.js";
import { monotonicMs } from "../support/timing.js";
import { requireAddon } from "./addon.js";
import { describeSocket } from "./sockets.js";

/** The columns of a batch's table, as in native/batch.h. */
const SOCKET = 0;
const START = 1;
const END = 2;
const SENT_BYTES = 3;
const SECONDS = 4;
const MICROSECONDS = 5;
const SENDER = 6;
const PORT = 7;
const COLUMNS = 8;
const MAX_ROWS = 1024;

/**
 * What a thread reads ahead. 4 MiB is some twenty thousand messages, more than arrive during a garbage collection or a
 * reload, and beyond it a local sender only waits. UDP would be dropped, so it also gets room for a flood that meets
 * code which V8 has yet to optimise.
 */
const BACKLOG_BYTES = { unix: 4 << 20, udp: 16 << 20 };
/** After so many batches in a row, or a slice of time, others get their turn. Datagrams never queue behind them. */
const BATCHES_A_TURN = 8;
/** What the kernel charges to a receive buffer for a short datagram. */
const BYTES_A_QUEUED_DATAGRAM = 1024;

/** Who sent to a unix socket. The ids are the kernel's word; pid is 0 for a sender outside our pid namespace. */
export interface LocalSender {
  readonly pid: number;
  readonly uid: number;
  readonly gid: number;
  /** From /proc, if the socket asks for it and the process was still there. */
  readonly process?: SenderProcess;
}

/** A field that could not be read is empty. */
export interface SenderProcess {
  readonly name: Bytes;
  readonly executable: Bytes;
  /** As in /proc/PID/cmdline: each argument ends with a NUL. */
  readonly commandLine: Bytes;
  /** The text of /proc/PID/cgroup. */
  readonly cgroups: Bytes;
}

interface NativeBatch {
  readonly text: Bytes;
  readonly rows: number;
  /** Whether any byte of the text is below a space. */
  readonly hasControlBytes: boolean;
  /** A UDP sender is its address. */
  readonly senders: readonly (LocalSender | Bytes)[];
}

interface NativeReader {
  add(id: number, fd: number, maxBytes: number, detail: number, queueLength: number): void;
  setPaused(id: number, paused: boolean): void;
  /** Reads on this thread, once. Returns whether older datagrams than `beforeMs` may remain. */
  readNow(id: number, beforeMs: number): boolean;
  remove(id: number): void;
  /** The batches that are ready to be taken. */
  waiting(): number;
  /** Fills the table. After undefined, the reader calls `notify` when the next batch is ready. */
  take(table: Uint32Array): NativeBatch | undefined;
  close(): void;
}

interface ReaderCalls {
  DatagramReader: new (notify: () => void, backlogBytes: number) => NativeReader;
  refuseDatagrams(fd: number): void;
}

export class DatagramBatch {
  /** All datagrams, with nothing between them. */
  readonly text: Bytes;
  private readonly senders: NativeBatch["senders"];
  private readonly hasControlBytes: boolean;
  private scannedBy: unknown = undefined;
  private clean = false;

  constructor(
    { text, senders, hasControlBytes }: NativeBatch,
    private readonly table: Uint32Array,
  ) {
    this.text = text;
    this.senders = senders;
    this.hasControlBytes = hasControlBytes;
  }

  /** `sanitizer.isClean(text)`, scanned once however many sockets share the batch. */
  isClean(sanitizer: { isClean(text: Bytes, hasControlBytes: boolean): boolean }): boolean {
    if (this.scannedBy !== sanitizer) this.clean = sanitizer.isClean(this.text, this.hasControlBytes);
    this.scannedBy = sanitizer;
    return this.clean;
  }

  /** At most the socket's `maxBytes`. */
  datagram(row: number): Bytes {
    return this.text.slice(this.cell(row, START), this.cell(row, END));
  }

  /** The size as sent. It is above the datagram's length if that was cut. */
  sentBytes(row: number): number {
    return this.cell(row, SENT_BYTES);
  }

  /** When the kernel queued it. */
  time(row: number): Timestamp {
    return localTimestamp(this.cell(row, SECONDS), this.cell(row, MICROSECONDS));
  }

  /** For a unix socket. Neighbouring rows from one process give the same object. */
  localSender(row: number): LocalSender {
    return this.senders[this.cell(row, SENDER)] as LocalSender;
  }

  /** For a UDP socket: the numeric address, a string of its own that is safe to keep. */
  peerAddress(row: number): Bytes {
    return this.senders[this.cell(row, SENDER)] as Bytes;
  }

  peerPort(row: number): number {
    return this.cell(row, PORT);
  }

  private cell(row: number, column: number): number {
    return this.table[row * COLUMNS + column] as number;
  }
}

/** Gets the rows from `first` up to, but not including, `end`. It may pause sockets, but must not close one. */
export type Receiver = (batch: DatagramBatch, first: number, end: number) => void;

const DETAILS = ["ids", "process", "cgroup"] as const;

export interface ReadOptions {
  /** Longer datagrams are cut. Memory is used only for what arrives. */
  readonly maxBytes: number;
  /** How much to find out about the senders to a unix socket. Each includes the ones before it. */
  readonly detail?: (typeof DETAILS)[number];
}

class Dispatcher {
  readonly native: NativeReader;
  readonly receivers = new Map<number, Receiver>();
  private readonly table = new Uint32Array(MAX_ROWS * COLUMNS);

  constructor(backlogBytes: number) {
    this.native = new (calls().DatagramReader)(() => this.takeTurn(), backlogBytes);
  }

  /** Returns whether there was a batch. */
  deliverOne(): boolean {
    const { table } = this;
    const taken = this.native.take(table);
    if (taken === undefined) return false;
    const batch = new DatagramBatch(taken, table);
    for (let first = 0, end = 1; first < taken.rows; first = end++) {
      const id = table[first * COLUMNS + SOCKET] as number;
      while (end < taken.rows && table[end * COLUMNS + SOCKET] === id) end++;
      this.receivers.get(id)?.(batch, first, end);
    }
    return true;
  }

  private takeTurn(): void {
    const endMs = monotonicMs() + SLICE_MS;
    let more = true;
    try {
      for (let count = 0; more && count < BATCHES_A_TURN && (count === 0 || monotonicMs() < endMs); count++)
        more = this.deliverOne();
    } finally {
      // The reader notifies again only after it was found empty, so this must go on even if a receiver threw.
      if (more) setImmediate(() => this.takeTurn());
    }
  }
}

const dispatchers = new Map<keyof typeof BACKLOG_BYTES, Dispatcher>();
let lastId = 0;

function calls(): ReaderCalls {
  return requireAddon<ReaderCalls>("reading datagram sockets");
}

/** How many datagrams the kernel queues on a unix socket made now. */
function unixQueueLength(): number {
  try {
    return Number(readFileSync("/proc/sys/net/unix/max_dgram_qlen", "latin1"));
  } catch {
    return 0;
  }
}

/** Owns a bound descriptor. Until `start`, the kernel queues what arrives. */
export class DatagramSocket {
  private readonly id = ++lastId;
  private dispatcher: Dispatcher | undefined = undefined;
  private closed = false;

  constructor(readonly fd: number) {}

  start({ maxBytes, detail = "ids" }: ReadOptions, receiver: Receiver): void {
    const description = describeSocket(this.fd);
    if (description?.type !== "datagram") throw new Error(`descriptor ${this.fd} is no datagram socket`);
    const queueLength =
      description.family === "unix" ? unixQueueLength() : description.receiveBufferBytes / BYTES_A_QUEUED_DATAGRAM;
    const kind = description.family === "unix" ? "unix" : "udp";
    const dispatcher = dispatchers.get(kind) ?? new Dispatcher(BACKLOG_BYTES[kind]);
    dispatchers.set(kind, dispatcher);
    try {
      dispatcher.native.add(this.id, this.fd, maxBytes, DETAILS.indexOf(detail), queueLength);
      dispatcher.receivers.set(this.id, receiver);
      this.dispatcher = dispatcher;
    } finally {
      endIfUnused();
    }
  }

  /** Leaves new datagrams to the kernel's queue. Those that were already read are still delivered. */
  pause(): void {
    this.dispatcher?.native.setPaused(this.id, true);
  }

  resume(): void {
    this.dispatcher?.native.setPaused(this.id, false);
  }

  /**
   * Makes sends to a unix socket fail from now on, so that none can succeed between the last read and the close.
   * It cannot be undone, so it is not for a socket that systemd or a successor goes on using.
   */
  refuse(): void {
    calls().refuseDatagrams(this.fd);
  }

  /** Delivers, before it returns, all that was read or that the kernel has queued. It can be started again. */
  stop(): void {
    const { dispatcher: owner, id } = this;
    if (owner === undefined) return;
    const beforeMs = Date.now() + 1;
    this.pause();
    this.dispatcher = undefined;
    try {
      for (let more = true; more; ) {
        more = owner.native.readNow(id, beforeMs);
        // Only the batches that wait now are taken, as other sockets may add new ones just as fast.
        for (let left = owner.native.waiting(); left > 0; left--) owner.deliverOne();
      }
    } finally {
      owner.native.remove(id);
      owner.receivers.delete(id);
      endIfUnused();
    }
  }

  /** Stops, then closes the descriptor. */
  close(): void {
    if (this.closed) return;
    this.closed = true;
    try {
      this.stop();
    } finally {
      closeSync(this.fd);
    }
  }
}

function endIfUnused(): void {
  for (const [kind, dispatcher] of dispatchers) {
    if (dispatcher.receivers.size > 0) continue;
    dispatcher.native.close();
    dispatchers.delete(kind);
  }
}
