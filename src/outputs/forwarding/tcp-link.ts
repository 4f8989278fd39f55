/**
 * Plain syslog has no acknowledgements: a record counts as sent once the kernel has taken it. To lose as little as that
 * allows, the connection is read all the time, so the target's close is seen before the next write.
 */

import { once } from "node:events";
import type { Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Bytes } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs, settlesWithin } from "../../support/timing.js";
import { dial } from "../../transport/dial/dial.js";
import { formatEndpoint } from "../../transport/ip/endpoint.js";
import { explainHandshake } from "../../transport/tls/failure.js";
import type { FrameWriter } from "./frames.js";
import { type Records, type Sending, type Shortfall, TURN_SECONDS } from "./link.js";
import { StreamLink, type StreamOptions } from "./stream-link.js";
import { writeWatched } from "./write-watch.js";

/** A write that fails is repeated whole, so this bounds the repeats. */
const WRITE_BYTES = 64 * 1024;
/** A target that refuses us hangs up soon after accepting. The first write waits for that, or it would be lost. */
const PROBATION_MS = { plain: 20, tls: 100, max: 1000 };
/**
 * Before a write, the link looks for a close by the target, unless it wrote this recently: a close would have cost that
 * last write anyway.
 */
const BUSY_MS = 50;
const CLOSE_WAIT_MS = 1000;

/** Compresses or encrypts all that is written to one connection. */
export interface StreamEncoder {
  pack(text: string): Buffer | Promise<Buffer>;
  /** Gives the end of the stream. */
  finish?(): Promise<Buffer>;
  discard?(): void;
}

export interface TcpOptions extends StreamOptions {
  readonly frame: FrameWriter;
  /** Called for each new connection, on which it may first have a handshake. */
  readonly encoderFor: ((socket: Socket, signal: AbortSignal) => Promise<StreamEncoder>) | undefined;
  readonly perMessage: boolean;
  readonly resendsLast: boolean;
}

interface Connection {
  readonly socket: Socket;
  readonly encoder: StreamEncoder | undefined;
  batches: number;
  failure: unknown;
}

export class TcpLink extends StreamLink<Connection, TcpOptions> {
  private connection: Connection | undefined = undefined;
  /** Whether the last connection lasted until we closed it. The next one then needs no probation. */
  private trusted = false;
  private lastRecord: Bytes | undefined = undefined;
  private wroteAtMs = 0;
  private owesLastRecord = false;

  async send(records: Records, sending: Sending): Promise<Shortfall | undefined> {
    const { signal, progress } = sending;
    const { perMessage, rebindBatches, resendsLast, frame } = this.options;
    let sent = 0;
    this.stopIdleTimer();
    try {
      // A close that has reached the kernel is seen at the next poll, which comes between two turns.
      if (monotonicMs() - this.wroteAtMs > BUSY_MS) await nextTurn().then(() => nextTurn());
      while (sent < records.length) {
        const connection = await this.connect(signal);
        const { lastRecord } = this;
        const owed =
          this.owesLastRecord && lastRecord !== undefined ? frame({ length: 1, at: () => lastRecord }, 0, 0).text : "";
        const { text, end } = frame(records, sent, perMessage ? 0 : WRITE_BYTES);
        await this.write(connection, owed + text, sending);
        sent = end;
        this.wroteAtMs = monotonicMs();
        progress();
        this.owesLastRecord = false;
        if (resendsLast) this.lastRecord = records.at(end - 1);
        if (perMessage || (sent === records.length && ++connection.batches === rebindBatches)) await this.close();
      }
      this.startIdleTimer();
      return undefined;
    } catch (cause) {
      if (this.connection) this.lose(this.connection);
      return { sent, cause };
    }
  }

  async close(): Promise<void> {
    const { connection } = this;
    this.stopIdleTimer();
    if (!connection) return;
    const { socket, encoder } = connection;
    this.connection = undefined;
    this.trusted = true;
    const closed = once(socket, "close").catch(() => undefined);
    socket.end((await encoder?.finish?.()) ?? "");
    // The target's own close says that it has read everything.
    await settlesWithin(closed, CLOSE_WAIT_MS);
    socket.destroy();
  }

  protected get usable(): Connection | undefined {
    return this.connection;
  }

  protected async establish(signal: AbortSignal): Promise<Connection> {
    const { options, trusted } = this;
    const startedMs = monotonicMs();
    this.trusted = false;
    const socket = await dial(this.endpoint, options, signal);
    const encoder = await options.encoderFor?.(socket, signal).catch((error: unknown) => {
      socket.destroy();
      throw error;
    });
    const connection: Connection = { socket, encoder, batches: 0, failure: undefined };
    const lost = new Promise<void>((resolve) => {
      const lose = (): void => {
        this.lose(connection);
        resolve();
      };
      socket.on("end", lose).on("close", lose).resume();
      socket.on("error", (error) => this.broke(connection, error));
    });
    if (!trusted) {
      const leastMs = options.tls ? PROBATION_MS.tls : PROBATION_MS.plain;
      await settlesWithin(lost, Math.min(Math.max(leastMs, 2 * (monotonicMs() - startedMs)), PROBATION_MS.max));
      await nextTurn();
    }
    if (socket.destroyed) throw this.refusal(connection);
    this.account.count("connections");
    this.connection = connection;
    return connection;
  }

  private refusal({ failure }: Connection): Error {
    if (!this.options.tls) return new Error("it hung up at once; it may not allow this sender, or be at its limit");
    return failure
      ? explainHandshake(failure)
      : new Error("it hung up after the handshake; it may refuse our certificate");
  }

  private broke(connection: Connection, error: Error): void {
    connection.failure = error;
    if (connection.socket.bytesWritten === 0) return;
    this.account.count("connections.broken");
    const loss = "what it had not read is lost, which only RELP can prevent";
    this.account.notice(
      "broken",
      `the connection to ${formatEndpoint(this.endpoint)} broke (${describeError(error)}); ${loss}`,
    );
  }

  private lose(connection: Connection): void {
    connection.socket.destroy();
    if (this.connection !== connection) return;
    connection.encoder?.discard?.();
    this.connection = undefined;
    this.owesLastRecord = true;
  }

  private async write({ socket, encoder }: Connection, text: string, sending: Sending): Promise<void> {
    const data = encoder ? await encoder.pack(text) : text;
    const timeoutSeconds = this.options.sendTimeoutSeconds ?? (sending.hasAlternative ? TURN_SECONDS : 0);
    await writeWatched(socket, data, timeoutSeconds, sending.signal, sending.progress);
    this.account.count("bytes.sent", data.length);
  }
}
