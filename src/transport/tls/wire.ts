import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";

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

  constructor(
    private readonly socket: Socket,
    private readonly reader: { hold(): void; release(): void },
  ) {
    super();
  }

  /** The chunk need not outlive the call. */
  feed(chunk: Buffer): void {
    // TLS copies what it is given at once, so only a chunk that must wait is copied here.
    if (this.readableFlowing && this.readableLength === 0) {
      this.emit("data", chunk);
    } else if (!this.push(Buffer.from(chunk)) && !this.isFull) {
      this.isFull = true;
      this.reader.hold();
    }
  }

  override _read(): void {
    if (this.isFull) this.reader.release();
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
    // The socket's owner sees its errors.
    this.socket.write(tickets ? Buffer.concat([tickets, chunk]) : chunk, () => done());
  }

  /** One flight of records comes in several pieces when it crosses the end of one of Node's buffers. */
  override _writev(pieces: { chunk: Buffer }[], done: () => void): void {
    this._write(Buffer.concat(pieces.map(({ chunk }) => chunk)), "buffer", done);
  }

  override _final(done: () => void): void {
    this.socket.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.socket.destroy();
    done(error);
  }
}
