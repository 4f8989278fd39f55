import { MultiLineJoiner } from "../../framing/multi-line.js";
import { SyslogFramer, type SyslogFraming } from "../../framing/syslog-stream.js";
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { now } from "../../message/time.js";
import type { Sanitizer } from "../../module/input.js";
import { sleep } from "../../support/timing.js";
import type { Connection, ProtocolFactory, StreamProtocol } from "../../transport/listen/protocol.js";
import type { SyslogIntake } from "./syslog-intake.js";

/** A sender whose read unpacks to far more than log text would has to wait, so the others keep most of the thread. */
const USUAL_UNPACKED_BYTES = 2 * 2 ** 20;
const PENALTY_MS_A_BYTE = 20 / 2 ** 20;

export interface LineJoining {
  readonly startsMessage: (line: Bytes) => boolean;
  /** How long a message waits for further lines. With 0, it ends where a read ends at a line's end. */
  readonly waitMs: number;
}

export interface SyslogSessionOptions {
  readonly framing: SyslogFraming;
  readonly joining: LineJoining | undefined;
  readonly intake: SyslogIntake;
  readonly sanitizer: Sanitizer;
}

function joinerFor({ framing, joining, intake }: SyslogSessionOptions): MultiLineJoiner | undefined {
  return joining && new MultiLineJoiner(joining.startsMessage, framing.maxBytes, intake);
}

export function syslogProtocol(options: SyslogSessionOptions): ProtocolFactory {
  return {
    name: "syslog",
    create: (connection) => new SyslogSession(connection, options),
    renew: (session: SyslogSession) => session.renew(options),
  };
}

/** Syslog over one connection. */
class SyslogSession implements StreamProtocol {
  private readonly framer: SyslogFramer;
  private joiner: MultiLineJoiner | undefined;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly connection: Connection,
    private options: SyslogSessionOptions,
  ) {
    this.joiner = joinerFor(options);
    this.framer = new SyslogFramer(options.framing, this.joiner ?? options.intake);
  }

  get heldBytes(): number {
    return this.framer.heldBytes + (this.joiner?.heldBytes ?? 0);
  }

  receive(chunk: Buffer): void {
    const { intake, sanitizer, joining } = this.options;
    const text = bytesOf(chunk);
    intake.begin(this.connection.origin, now(), sanitizer.isCleanLines(text, chunk));
    this.framer.push(text, () => this.submit());
    if (joining) this.awaitMoreLines(joining.waitMs);
    const { unpackedBytes } = intake;
    if (unpackedBytes > USUAL_UNPACKED_BYTES) this.connection.holdUntil(sleep(unpackedBytes * PENALTY_MS_A_BYTE));
    this.submit();
  }

  /** Takes the settings of a reload, and keeps the unfinished frame. */
  renew(options: SyslogSessionOptions): void {
    const { framing, joining, intake } = options;
    const joiner = joinerFor(options);
    intake.begin(this.connection.origin, now(), false);
    this.joiner?.flush(joiner ?? intake);
    this.framer.reconfigure(framing, joiner ?? intake);
    this.joiner = joiner;
    this.options = options;
    clearTimeout(this.timer);
    if (joining && this.heldBytes > 0) this.awaitMoreLines(joining.waitMs);
    this.submit();
  }

  end(): void {
    clearTimeout(this.timer);
    this.options.intake.begin(this.connection.origin, now(), false);
    this.framer.end();
    this.joiner?.flush();
    this.submit();
  }

  private awaitMoreLines(waitMs: number): void {
    clearTimeout(this.timer);
    if (this.framer.heldBytes > 0) return;
    if (waitMs === 0) {
      this.joiner?.flush();
      return;
    }
    this.timer = setTimeout(() => this.connection.attempt(() => this.end()), waitMs);
  }

  private submit(): void {
    const messages = this.options.intake.take();
    if (messages.length > 0) this.connection.submit(messages);
  }
}
