import { Duplex, type Readable, type Writable } from "node:stream";
import type { TLSSocket } from "node:tls";
import { MAX_READ_BYTES } from "../listen/connection-reader.js";

export const TLS_RECORD_BYTES = 16 * 1024;
/** All connections gather the records of a read here. */
const PLAIN_TEXT = Buffer.allocUnsafeSlow(MAX_READ_BYTES);

/** The connection that the bytes come from and go to. */
export interface WireOwner {
  readonly reader: { hold(): void; release(): void };
  readonly output: Writable;
  destroy(): void;
}

/**
 * The encrypted bytes of an accepted connection. TLS runs on this stream instead of the socket, so that the listener
 * decides when it is fed, and so that session tickets can be kept back.
 */
export class Wire extends Duplex {
  /** Set when the handshake is over. */
  secure: TLSSocket | undefined = undefined;
  private tickets: Buffer | undefined = undefined;
  private hasKeptBack = false;
  private isFull = false;
  /** How much of PLAIN_TEXT is this connection's, while it feeds TLS. */
  private gatheredBytes: number | undefined = undefined;
  private receive = (_chunk: Buffer): void => {};

  constructor(private readonly owner: WireOwner) {
    super();
  }

  /** TLS gives a record at a time. As much of the cost of a batch does not depend on its size, those of a feed are joined. */
  onPlainText(secure: Readable, receive: (chunk: Buffer) => void): void {
    this.receive = receive;
    secure.on("data", (record: Buffer) => {
      if (this.gatheredBytes === undefined) return receive(record);
      if (this.gatheredBytes + record.length > PLAIN_TEXT.length) this.passGathered();
      this.gatheredBytes += record.copy(PLAIN_TEXT, this.gatheredBytes);
    });
  }

  /** The chunk need not outlive the call. */
  feed(chunk: Buffer): void {
    this.gatheredBytes = 0;
    try {
      // TLS copies what it is given at once, so only a chunk that must wait is copied here.
      if (this.readableFlowing && this.readableLength === 0) {
        this.emit("data", chunk);
      } else if (!this.push(Buffer.from(chunk)) && !this.isFull) {
        this.isFull = true;
        this.owner.reader.hold();
      }
      this.passGathered();
    } finally {
      this.gatheredBytes = undefined;
    }
  }

  override _read(): void {
    if (this.isFull) this.owner.reader.release();
    this.isFull = false;
  }

  /**
   * OpenSSL follows a TLS 1.3 handshake with session tickets, and Node cannot turn them off. If a sender closes with
   * them unread, its kernel resets the connection and discards what it had yet to send. Records are numbered, so they
   * cannot be left out: they wait for the next thing that must be sent, which is a reply or the final close_notify.
   */
  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    const { secure, tickets } = this;
    if (!this.hasKeptBack && secure?.getProtocol() === "TLSv1.3" && !secure.bytesWritten && !secure.writableEnded) {
      this.hasKeptBack = true;
      this.tickets = Buffer.from(chunk);
      done();
      return;
    }
    this.tickets = undefined;
    // The owner sees the errors of its output.
    this.owner.output.write(tickets ? Buffer.concat([tickets, chunk]) : chunk, () => done());
  }

  /** One flight of records comes in several pieces when it crosses the end of one of Node's buffers. */
  override _writev(pieces: { chunk: Buffer }[], done: () => void): void {
    this._write(Buffer.concat(pieces.map(({ chunk }) => chunk)), "buffer", done);
  }

  override _final(done: () => void): void {
    this.owner.output.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.owner.destroy();
    done(error);
  }

  private passGathered(): void {
    if (this.gatheredBytes) this.receive(PLAIN_TEXT.subarray(0, this.gatheredBytes));
    this.gatheredBytes = 0;
  }
}
