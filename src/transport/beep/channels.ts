/**
 * The channels of one BEEP session, for either side. It does no I/O.
 *
 * - Frames go out in the order in which they were given, and never beyond the peer's window.
 * - The peer's window opens as its bytes are read, so a reader that stops also stops the peer.
 */
import { asBytes, type Bytes, detached, EMPTY } from "../../message/bytes.js";
import { BeepError, BeepReader, type BeepSink, formatFrame, formatSeq, type Header } from "./frames.js";

const FIRST_WINDOW_BYTES = 4096;
/** The window that we give, and so the largest frame. */
const WINDOW_BYTES = 64 * 1024;
/** For all but an ANS, which is passed on frame by frame. */
const MAX_MESSAGE_BYTES = 16 * 1024;

/** The byte counts here never wrap. On the wire they are taken modulo 2^32. */
export class Channel {
  sent = 0;
  sendLimit = FIRST_WINDOW_BYTES;
  received = 0;
  reported = 0;
  owesSeq = false;
  /** The frames so far of a message that continues. */
  unfinished = EMPTY;

  constructor(readonly number: number) {}

  get room(): number {
    return Math.max(0, this.sendLimit - this.sent);
  }
}

interface Outgoing {
  readonly type: Header["type"];
  readonly channel: Channel;
  readonly msgno: number;
  readonly ansno: number | undefined;
  payload: string;
}

export class Channels implements BeepSink {
  /** Channel 0, on which the others are started and closed. */
  readonly control = new Channel(0);
  private readonly byNumber = new Map([[0, this.control]]);
  private readonly reader = new BeepReader(WINDOW_BYTES, this);
  private readonly outgoing: Outgoing[] = [];

  /** `receive` gets each frame of an ANS, and any other message once it is whole. */
  constructor(private readonly receive: (header: Header, payload: Bytes) => void) {}

  get heldBytes(): number {
    let bytes = this.reader.heldBytes;
    for (const channel of this.byNumber.values()) bytes += channel.unfinished.length;
    return bytes;
  }

  /** The messages that have not gone out whole. */
  get unsent(): number {
    return this.outgoing.length;
  }

  open(number: number): Channel {
    const channel = new Channel(number);
    this.byNumber.set(number, channel);
    return channel;
  }

  close(number: number): void {
    this.byNumber.delete(number);
  }

  /** Throws BeepError if the peer breaks the protocol. */
  push(chunk: Bytes): void {
    this.reader.push(chunk);
  }

  send(type: Header["type"], channel: Channel, msgno: number, payload: string, ansno?: number): void {
    this.outgoing.push({ type, channel, msgno, ansno, payload });
  }

  /** What may be written now. With `splits`, a message that does not fit fills what is left of the window. */
  takeOutput(splits: boolean): string {
    let text = "";
    for (const channel of this.byNumber.values()) {
      if (!channel.owesSeq) continue;
      text += formatSeq(channel.number, channel.received >>> 0, WINDOW_BYTES);
      channel.reported = channel.received;
      channel.owesSeq = false;
    }
    let whole = 0;
    for (const message of this.outgoing) {
      const { type, channel, msgno, ansno, payload } = message;
      const more = payload.length > channel.room;
      if (more && (!splits || channel.room === 0)) break;
      const piece = payload.slice(0, channel.room);
      text += formatFrame({ type, channel: channel.number, msgno, more, seqno: channel.sent >>> 0, ansno }, piece);
      channel.sent += piece.length;
      message.payload = payload.slice(piece.length);
      if (more) break;
      whole++;
    }
    this.outgoing.splice(0, whole);
    return text;
  }

  frame(header: Header, payload: Bytes): void {
    const channel = this.byNumber.get(header.channel);
    if (!channel) throw new BeepError(`it used channel ${header.channel}, which is not open`);
    if (header.seqno !== channel.received >>> 0) {
      throw new BeepError(`it sent the sequence number ${header.seqno} in place of ${channel.received >>> 0}`);
    }
    channel.received += payload.length;
    channel.owesSeq ||= header.type === "ANS" || channel.received - channel.reported >= FIRST_WINDOW_BYTES / 2;
    if (header.type === "ANS") {
      this.receive(header, payload);
      return;
    }
    const message = asBytes(channel.unfinished + payload);
    if (message.length > MAX_MESSAGE_BYTES)
      throw new BeepError(`its ${header.type} is over ${MAX_MESSAGE_BYTES} bytes`);
    channel.unfinished = header.more ? detached(message) : EMPTY;
    if (!header.more) this.receive(header, message);
  }

  seq(number: number, ackno: number, window: number): void {
    // The peer may have sent a SEQ frame before it learnt that the channel is closed.
    const channel = this.byNumber.get(number);
    if (!channel) return;
    const unacknowledged = (channel.sent - ackno) >>> 0;
    if (unacknowledged > channel.sent) throw new BeepError(`it acknowledged ${ackno} bytes of ${channel.sent}`);
    channel.sendLimit = channel.sent - unacknowledged + window;
  }
}
