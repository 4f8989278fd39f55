import { constants, createInflate, type Inflate } from "node:zlib";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import type { ProtocolFactory } from "./stream-listener.js";
import type { Connection, StreamProtocol } from "./stream-session.js";

/** Each connection keeps one read until it is unpacked. */
export const MAX_PACKED_READ_BYTES = 16 * 1024;

export function inflating(inner: ProtocolFactory, account: Account): ProtocolFactory {
  return {
    name: `${inner.name} in zlib`,
    create: (connection) => new Inflating(connection, inner.create(connection), account),
    renew(protocol: Inflating) {
      protocol.account = account;
      inner.renew(protocol.inner);
    },
  };
}

/**
 * Unpacks a zlib stream for another protocol. Nothing more is read until the last read is unpacked, and nothing more
 * is unpacked while downstream is full, so a stream of any ratio takes the same memory.
 */
class Inflating implements StreamProtocol {
  private inflate: Inflate | undefined = undefined;
  private unpacked: Promise<void> = Promise.resolve();

  constructor(
    private readonly connection: Connection,
    readonly inner: StreamProtocol,
    /** A reload may change it. */
    public account: Account,
  ) {}

  get heldBytes(): number {
    return this.inner.heldBytes;
  }

  receive(chunk: Buffer): void {
    const inflate = this.inflate ?? this.open();
    if (inflate.destroyed) return;
    this.connection.holdUntil(
      new Promise((resolve) => {
        inflate.write(Buffer.from(chunk), resolve);
      }),
    );
  }

  async end(): Promise<void> {
    this.inflate?.end();
    await this.unpacked;
    await this.inner.end();
  }

  private open(): Inflate {
    // Senders flush their stream, but seldom finish it.
    this.inflate = createInflate({ finishFlush: constants.Z_SYNC_FLUSH });
    this.unpacked = this.pump(this.inflate);
    return this.inflate;
  }

  private async pump(inflate: Inflate): Promise<void> {
    try {
      for await (const chunk of inflate as AsyncIterable<Buffer>) {
        this.account.count("bytes.decompressed", chunk.length);
        if (sliceIsOver()) await nextSlice();
        this.connection.attempt(() => this.inner.receive(chunk));
        await this.connection.whenClear();
      }
      this.connection.finish();
    } catch (error) {
      this.account.count("decompression-errors");
      this.connection.abort("compression", `it sent no valid zlib stream (${describeError(error)})`);
    }
  }
}
