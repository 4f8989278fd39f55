/** Reads the call in a message that came from anywhere: a port, a file or a syslog sender. */
import { asBytes, type Bytes, EMPTY } from "../message/bytes.js";
import { Flag, type Message } from "../message/message.js";
import type { Sanitizer } from "../module/input.js";
import { compilePosix, type PosixRegex } from "../regex/posix.js";
import { CallReader, type Reading } from "./call-reader.js";
import type { Layout } from "./model.js";
import type { LayoutValues } from "./parameters.js";
import { linesOf, RecordText } from "./record.js";

/** A file's byte-order mark, and what a port's framing would have taken away. */
const LEADING = /^(?:\xef\xbb\xbf|[\0\x02\n\f\r\x11\x13])+/;
const TRAILING = /[\0\x03\n\f\r\x11\x13]/;
/** What may follow a "#012" that is part of a number. */
const DIALLED = /^(?:[\d*#]+(?: |$)| |$)/;

function bare(record: Bytes): Bytes {
  let end = record.length;
  while (TRAILING.test(record[end - 1] ?? "")) end--;
  return asBytes(record.slice(0, end).replace(LEADING, ""));
}

export class MessageReader {
  private readonly reader: CallReader;
  private readonly text: RecordText;
  private readonly continues: PosixRegex | undefined;

  constructor(
    layout: Layout,
    values: LayoutValues,
    private readonly sanitizer: Sanitizer,
  ) {
    this.reader = new CallReader(layout, values, sanitizer.escape);
    this.text = new RecordText(sanitizer);
    this.continues = layout.continues && compilePosix(layout.continues, { syntax: "extended" });
  }

  /** `record` is the message's text before it was escaped, if the caller has that. */
  read(message: Message, record = this.text.exact(message)): Reading {
    const sender = `${message.origin.fromIp} ${message.hostname} ${message.tag}`;
    const arrival = message.reported.wall.unixSeconds;
    const readings: Reading[] = [];
    for (const text of record === undefined ? this.possibleRecords(message) : [record]) {
      const reading = this.reader.read(this.ownLines(text), arrival, sender);
      if (reading.call && !reading.remarks.some(({ kind }) => kind === "unreadable")) return reading;
      readings.push(reading);
    }
    return (
      readings.find(({ call }) => call) ??
      readings.find(({ remarks }) => remarks.length > 0) ??
      (readings[0] as Reading)
    );
  }

  /** An input that joins lines by another rule than the layout's may have added an alarm to a call. */
  private ownLines(record: Bytes): Bytes[] {
    return linesOf(bare(record)).filter((line, index) => index === 0 || this.continues?.test(line) !== false);
  }

  /** The likeliest first. */
  private possibleRecords(message: Message): Set<Bytes> {
    const unescaped = this.text.likely(message);
    const texts = [this.withDialledEscapes(unescaped), unescaped];
    // The blank after a traditional syslog tag is part of the message, but a sender need not write one.
    const followsTag = message.msg !== message.raw && !(message.flags & Flag.rfc5424);
    const withoutBlank = texts.filter((text) => text.startsWith(" ")).map((text) => text.slice(1));
    return new Set(followsTag ? [...withoutBlank, ...texts] : [...texts, ...withoutBlank]);
  }

  /** In the middle of a call record, "#011" or "#012" was more likely dialled than sent as a tab or a line feed. */
  private withDialledEscapes(unescaped: Bytes): Bytes {
    const blank = unescaped.startsWith(" ") ? " " : "";
    const [first = EMPTY, ...rest] = linesOf(bare(unescaped.slice(blank.length))).map(this.sanitizer.escape);
    const escapedBreak = this.sanitizer.escape(asBytes("\n"));
    const isLine = (text: Bytes): boolean =>
      this.continues !== undefined && (this.continues.test(text) || !DIALLED.test(text));
    return asBytes(blank + first + rest.map((text) => (isLine(text) ? "\n" : escapedBreak) + text).join(""));
  }
}
