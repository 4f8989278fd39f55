/**
 * Stands between a confirmed link and the framer. It cuts the stream into what the sender wants confirmed, and hands
 * each piece on with the framer's own start and end, so that a layout reads it as it would on any other link.
 */
import type { Ending } from "../../framing/record.js";
import { LINE_ENDS, SequenceSplitter } from "../../framing/sequence-splitter.js";
import type { SerialFramer, SerialFraming } from "../../framing/serial-framer.js";
import { asBytes, type Bytes, toBuffer } from "../../message/bytes.js";
import { Receipt } from "../../message/receipt.js";
import { now, type Timestamp } from "../../message/time.js";
import { OfferedFrames } from "../../serial/offered-frames.js";
import type { Answers, OfferedRecord } from "./answers.js";
import type { Owner } from "./owner.js";

const CONFIRMED_LINE_ENDS = [...LINE_ENDS, asBytes("\f")];
/** NUL, form feed, XON and XOFF. Nobody waits for an answer to these. */
const PADDING = /^[\0\f\x11\x13]*$/;

export interface ConfirmerSession {
  owner(): Owner;
  readonly framer: SerialFramer<Timestamp>;
  readonly answers: Answers;
  /** Whether the framer has given messages that are not yet submitted. */
  hasMessages(): boolean;
  submit(receipt?: Receipt): void;
}

export class Confirmer {
  private readonly frames: OfferedFrames | undefined = undefined;
  private readonly lines: SequenceSplitter<Timestamp> | undefined = undefined;
  private readonly start: string;
  private readonly end: string;
  private isInMidLine = false;
  /** Lines that the framer holds, to join them with the next. */
  private joined: OfferedRecord[] = [];

  constructor(
    private readonly session: ConfirmerSession,
    private readonly framing: SerialFraming,
  ) {
    const { settings } = session.owner();
    const starts = (settings.messageStart ?? framing.messageStart ?? []).map(asBytes);
    const ends = (settings.messageEnd ?? framing.messageEnd)?.map(asBytes);
    this.start = starts[0] ?? "";
    this.end = ends?.[0] ?? "\n";
    if (settings.ack === "line") {
      const { maxMessageSize } = session.owner().context.globals;
      this.lines = new SequenceSplitter(starts, ends ?? CONFIRMED_LINE_ENDS, maxMessageSize, this.takeLine);
    } else {
      this.frames = new OfferedFrames(settings.ack === "stx-etx-xor", {
        enquiry: () => session.answers.enquiry(),
        frame: (text) => this.takeFrame(text),
        damaged: (cause, senderWaits) => this.refuse(cause, senderWaits),
        unconfirmed: (text) => session.framer.push(toBuffer(text), now()),
      });
    }
  }

  /** Whether the sender is in the middle of something. */
  get pending(): boolean {
    return (this.frames ?? this.lines)?.pending === true;
  }

  /** The sender of a block waits after each line, so each must be stored by itself before the block is whole. */
  get storesEachLine(): boolean {
    return this.lines !== undefined && this.framing.endsRecord !== undefined;
  }

  push(chunk: Buffer, unmasked: Buffer): void {
    const plain = (bytes: Buffer): Uint8Array => (this.framing.stripHighBit ? bytes.map((byte) => byte & 0x7f) : bytes);
    this.frames?.push(plain(chunk), plain(unmasked));
    this.lines?.push(plain(chunk), now());
  }

  /** A timeout does not end an unfinished line, as the sender expects exactly one answer for each line end. */
  flush(ended: "timeout" | "close"): void {
    if (ended === "timeout") this.frames?.stall();
    else {
      this.frames?.end();
      this.lines?.flush(ended);
    }
    if (ended === "timeout" && this.isInMidLine) return;
    this.session.framer.flush(ended);
    this.store(this.joined.splice(0));
  }

  private offer(text: Bytes): OfferedRecord | undefined {
    const { settings, context } = this.session.owner();
    const record = this.session.answers.offer(text, settings["ack.dropRepeats"]);
    if (!record) context.account.count("ack.repeats");
    return record;
  }

  private takeFrame(text: Bytes): void {
    const { framer } = this.session;
    const record = this.offer(text);
    if (!record) return;
    framer.flush("sequence");
    framer.push(toBuffer(asBytes(this.start + text + this.end)), now());
    framer.flush("sequence");
    this.store([record]);
  }

  private readonly takeLine = (text: Bytes, time: Timestamp, ended: Ending): void => {
    const { framer } = this.session;
    const isWhole = ended === "sequence";
    const start = this.isInMidLine ? "" : this.start;
    if (isWhole && !this.isInMidLine && PADDING.test(text)) return;
    // The last part of a long line says nothing about whether the line is a repeat.
    const record = !isWhole ? undefined : this.isInMidLine ? this.session.answers.offerNew(text) : this.offer(text);
    if (isWhole && !record) return;
    this.isInMidLine = ended === "size";
    framer.push(toBuffer(asBytes(start + text + (isWhole ? this.end : ""))), time);
    if (!record) return;
    if (!framer.pending || this.storesEachLine) {
      this.store([...this.joined.splice(0), record]);
    } else {
      if (this.session.hasMessages()) this.store(this.joined.splice(0));
      this.joined.push(record);
    }
  };

  private store(records: readonly OfferedRecord[]): void {
    const settle = (safe: boolean): void => {
      for (const record of records) record.settle(safe);
    };
    if (!this.session.hasMessages()) settle(true);
    // The answers wait until `submit` has told whether the outputs are full.
    else
      this.session.submit(
        records.length > 0 ? new Receipt("held", (safe) => queueMicrotask(() => settle(safe))) : undefined,
      );
  }

  private refuse(cause: string, senderWaits: boolean): void {
    const { account } = this.session.owner().context;
    account.count("ack.damaged");
    account.notice("damaged", `did not confirm a frame, as ${cause}; the device should send it again`);
    if (senderWaits) this.session.answers.refuse();
  }
}
