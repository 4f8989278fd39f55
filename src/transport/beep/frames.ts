/**
 * BEEP's frames on TCP (RFC 3080 and 3081):
 *
 *     TYPE channel msgno more seqno size[ ansno] CR LF payload END CR LF
 *     SEQ channel ackno window CR LF
 */
import { PartialFrame } from "../../framing/partial-frame.js";
import type { Bytes } from "../../message/bytes.js";

const TRAILER = "END\r\n";
/** The longest header has 62 bytes. */
const MAX_HEADER_BYTES = 64;
const HEADER = /^(MSG|RPY|ERR|ANS|NUL) (\d{1,10}) (\d{1,10}) ([.*]) (\d{1,10}) (\d{1,10})(?: (\d{1,10}))?\r\n$/;
const SEQ = /^SEQ (\d{1,10}) (\d{1,10}) (\d{1,10})\r\n$/;

export class BeepError extends Error {}

export interface Header {
  readonly type: "MSG" | "RPY" | "ERR" | "ANS" | "NUL";
  readonly channel: number;
  readonly msgno: number;
  /** Whether the next frame continues this one. */
  readonly more: boolean;
  readonly seqno: number;
  /** Only an ANS has one. */
  readonly ansno: number | undefined;
}

export interface BeepSink {
  frame(header: Header, payload: Bytes): void;
  seq(channel: number, ackno: number, window: number): void;
}

export function formatFrame({ type, channel, msgno, more, seqno, ansno }: Header, payload: string): string {
  const last = ansno === undefined ? "" : ` ${ansno}`;
  return `${type} ${channel} ${msgno} ${more ? "*" : "."} ${seqno} ${payload.length}${last}\r\n${payload}${TRAILER}`;
}

export function formatSeq(channel: number, ackno: number, window: number): string {
  return `SEQ ${channel} ${ackno} ${window}\r\n`;
}

/** Hands over whole frames only. After it has thrown BeepError, the stream cannot be read further. */
export class BeepReader {
  private readonly partial = new PartialFrame();
  /** The header of the frame whose payload is being read. */
  private header: Header | undefined = undefined;
  private size = 0;

  constructor(
    private readonly maxPayloadBytes: number,
    private readonly sink: BeepSink,
  ) {}

  get heldBytes(): number {
    return this.partial.length;
  }

  push(chunk: Bytes): void {
    for (let at = 0; at < chunk.length; ) {
      at = this.header ? this.readPayload(this.header, chunk, at) : this.readHeader(chunk, at);
    }
  }

  private readHeader(chunk: Bytes, start: number): number {
    const piece = chunk.slice(start, start + MAX_HEADER_BYTES - this.partial.length);
    const length = piece.indexOf("\n") + 1;
    if (length > 0) this.parseHeader(this.partial.take(piece.slice(0, length)));
    else if (this.partial.length + piece.length < MAX_HEADER_BYTES) this.partial.append(piece);
    else this.parseHeader(this.partial.take(piece));
    return start + (length || piece.length);
  }

  private parseHeader(line: Bytes): void {
    const [, type, channel, msgno, more, seqno, size, ansno] = HEADER.exec(line) ?? [];
    if (type === undefined || (type === "ANS") !== (ansno !== undefined)) {
      const seq = SEQ.exec(line);
      if (!seq) throw new BeepError(`it sent ${JSON.stringify(line)}, which is no BEEP frame`);
      this.sink.seq(Number(seq[1]), Number(seq[2]), Number(seq[3]));
      return;
    }
    this.size = Number(size);
    if (this.size > this.maxPayloadBytes) throw new BeepError(`it announced ${size} bytes, more than its window`);
    this.header = {
      type: type as Header["type"],
      channel: Number(channel),
      msgno: Number(msgno),
      more: more === "*",
      seqno: Number(seqno),
      ansno: ansno === undefined ? undefined : Number(ansno),
    };
  }

  private readPayload(header: Header, chunk: Bytes, start: number): number {
    const end = start + this.size + TRAILER.length - this.partial.length;
    if (end > chunk.length) {
      this.partial.append(chunk.slice(start));
      return end;
    }
    const text = this.partial.take(chunk.slice(start, end));
    if (!text.endsWith(TRAILER)) throw new BeepError(`its frame of ${this.size} bytes does not end there`);
    this.header = undefined;
    this.sink.frame(header, text.slice(0, this.size));
    return end;
  }
}
