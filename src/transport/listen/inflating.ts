import { Duplex } from "node:stream";
import { constants, createInflate } from "node:zlib";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import { unpackZstd } from "../../system/zstd.js";
import type { Connection, ProtocolFactory, StreamProtocol } from "./protocol.js";

/** Each connection keeps one read until it is unpacked. */
export const MAX_PACKED_READ_BYTES = 16 * 1024;

export interface InflatingOptions {
  /** "zlib or plain" lets the first two bytes of each connection decide. */
  readonly format: "zlib" | "zlib or plain" | "zstd";
  readonly account: Account;
  /** In these three, 0 or undefined is no limit. */
  readonly maxRatio?: number | undefined;
  readonly maxBytesPerRead?: number | undefined;
  readonly maxWindowBytes?: number | undefined;
}

/** The memory that the zstd streams of one listener hold. */
interface Windows {
  bytes: number;
}

class LimitError extends Error {}

export function inflating(inner: ProtocolFactory, options: InflatingOptions): ProtocolFactory {
  const windows = { bytes: 0 };
  return {
    name: `${inner.name} in ${options.format}`,
    create: (connection) => new Inflating(connection, inner.create(connection), options, windows),
    renew(protocol: Inflating) {
      protocol.renew(options, windows);
      inner.renew(protocol.inner);
    },
  };
}

/** RFC 1950's header, with the usual window and no dictionary. */
function startsZlib(head: Buffer): boolean {
  const header = head.readUInt16BE(0);
  return header >> 8 === 0x78 && header % 31 === 0 && (header & 0x20) === 0;
}

/**
 * Unpacks a compressed stream for another protocol. Nothing more is read until the last read is unpacked, and nothing more
 * is unpacked while downstream is full, so a stream of any ratio takes the same memory.
 */
class Inflating implements StreamProtocol {
  private state: "undecided" | "plain" | "packed";
  /** The first byte, while the second has yet to come. */
  private head: Buffer = Buffer.alloc(0);
  private inflate: Duplex | undefined = undefined;
  private isEnding = false;
  private unpacked: Promise<void> = Promise.resolve();
  private readonly bytes = { packed: 0, unpacked: 0, ofThisRead: 0, window: 0 };

  constructor(
    private readonly connection: Connection,
    readonly inner: StreamProtocol,
    private options: InflatingOptions,
    private windows: Windows,
  ) {
    this.state = options.format === "zlib or plain" ? "undecided" : "packed";
  }

  get heldBytes(): number {
    return this.inner.heldBytes;
  }

  /** Takes the settings of a reload. */
  renew(options: InflatingOptions, windows: Windows): void {
    [this.options, this.windows] = [options, windows];
    windows.bytes += this.bytes.window;
  }

  receive(chunk: Buffer): void {
    if (this.state === "plain") this.inner.receive(chunk);
    else if (this.state === "packed") this.unpack(chunk);
    else this.decide(Buffer.concat([this.head, chunk]));
  }

  async end(): Promise<void> {
    const { head } = this;
    this.isEnding = true;
    if (this.state === "undecided" && head.length > 0) this.inner.receive(head);
    this.inflate?.end();
    await this.unpacked;
    await this.inner.end();
  }

  private decide(start: Buffer): void {
    if (start.length < 2) {
      this.head = start;
      return;
    }
    this.state = startsZlib(start) ? "packed" : "plain";
    this.receive(start);
  }

  private unpack(chunk: Buffer): void {
    const inflate = this.inflate ?? this.open();
    if (inflate.destroyed) return;
    this.bytes.packed += chunk.length;
    this.bytes.ofThisRead = 0;
    this.connection.holdUntil(
      new Promise((resolve) => {
        inflate.write(Buffer.from(chunk), resolve);
      }),
    );
  }

  private open(): Duplex {
    // Senders flush their stream, but seldom finish it.
    this.inflate =
      this.options.format === "zstd"
        ? Duplex.from((source: AsyncIterable<Buffer>) => unpackZstd(source, (bytes) => this.reserve(bytes)))
        : createInflate({ finishFlush: constants.Z_SYNC_FLUSH });
    this.unpacked = this.pump(this.inflate);
    return this.inflate;
  }

  /** The library may keep the largest window that the stream has had. */
  private reserve(windowBytes: number): void {
    const { bytes, windows } = this;
    const more = Math.max(0, windowBytes - bytes.window);
    if (more > 0 && windows.bytes + more > (this.options.maxWindowBytes || Infinity)) {
      throw new LimitError(`its window of ${windowBytes} bytes does not fit into compression.maxTotalZstdWindowBytes`);
    }
    windows.bytes += more;
    bytes.window += more;
  }

  private count(length: number): void {
    const { bytes, options } = this;
    options.account.count("bytes.decompressed", length);
    bytes.unpacked += length;
    bytes.ofThisRead += length;
    if (options.maxRatio && bytes.unpacked > bytes.packed * options.maxRatio) {
      throw new LimitError("its stream unpacks to more than compression.maxExpansionRatio allows");
    }
    if (options.maxBytesPerRead && bytes.ofThisRead > options.maxBytesPerRead) {
      throw new LimitError("one read unpacks to more than compression.maxDecompressedBytesPerReceive");
    }
  }

  private async pump(inflate: Duplex): Promise<void> {
    try {
      for await (const chunk of inflate as AsyncIterable<Buffer>) {
        this.count(chunk.length);
        if (sliceIsOver()) await nextSlice();
        this.connection.attempt(() => this.inner.receive(chunk));
        await this.connection.whenClear();
      }
      this.connection.finish();
    } catch (error) {
      const format = this.options.format === "zstd" ? "zstd" : "zlib";
      this.options.account.count("decompression-errors");
      const invalid = `it sent no valid ${format} stream (${describeError(error)})`;
      const detail = error instanceof LimitError ? error.message : invalid;
      // A connection that its peer has ended is not aborted, but the rest of its stream is lost all the same.
      if (this.isEnding)
        this.options.account.notice("compression", `gave up on ${this.connection.origin.fromIp}: ${detail}`);
      else this.connection.abort("compression", detail);
    } finally {
      this.windows.bytes -= this.bytes.window;
      this.bytes.window = 0;
    }
  }
}
