/**
 * The two forms of the kernel's log. /dev/kmsg gives "6,339,5140900,-;text", with unprintable bytes as \xNN and details
 * on indented lines. /proc/kmsg gives "<6>[    5.140900] text". Both become the latter's text, which rsyslog logs.
 */
import { asBytes, type Bytes, EMPTY } from "../../../message/bytes.js";
import { Facility, priorityOf, Severity } from "../../../message/priority.js";
import { padded } from "../../../message/time.js";

const MAX_PRI = priorityOf(23, Severity.debug);
const DEFAULT_PRI = priorityOf(Facility.kern, Severity.info);
/** The kernel gives two details at most, so this bound only matters for a file or pipe. */
const MAX_DETAILS = 32;
const RECORD = /^(\d{1,4}),(\d{1,15}),(\d{1,16}),[^;]*;/;
const PRI = /^<(\d{1,3})>/;
const STAMP = /^\[ *(\d{1,10})\.(\d+)\]/;

export interface KernelRecord {
  readonly pri: number;
  /** Only /dev/kmsg numbers its records. */
  readonly sequence: number | undefined;
  /** "[    5.140900]", or empty. */
  readonly stamp: Bytes;
  readonly microsecondsSinceBoot: number | undefined;
  /** What follows the stamp. A record can have several lines. */
  readonly lines: readonly Bytes[];
  /** The text as it was read, with its escapes. */
  readonly text: Bytes;
  /** Such as "SUBSYSTEM=usb". They follow the record's line, and are added as they come. */
  readonly details: Bytes[];
}

function parseNumbered(line: Bytes, header: RegExpExecArray): KernelRecord {
  const microseconds = Number(header[3]);
  const text = line.slice(header[0].length);
  const unescaped = text.replace(/\\x([0-9a-f]{2})/g, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  const pri = Number(header[1]);
  return {
    pri: pri <= MAX_PRI ? pri : priorityOf(Facility.user, pri & 7),
    sequence: Number(header[2]),
    stamp: asBytes(`[${String(Math.floor(microseconds / 1e6)).padStart(5)}.${padded(microseconds % 1e6, 6)}]`),
    microsecondsSinceBoot: microseconds,
    lines: unescaped.split("\n").map((one) => asBytes(` ${one}`)),
    text,
    details: [],
  };
}

function takePri(text: Bytes): [pri: number | undefined, rest: Bytes] {
  const match = PRI.exec(text);
  return match && Number(match[1]) <= MAX_PRI ? [Number(match[1]), text.slice(match[0].length)] : [undefined, text];
}

function parsePlain(line: Bytes): KernelRecord {
  const [outer, afterOuter] = takePri(line);
  // Old kernels put their own PRI before that of a program which wrote to the log.
  const [inner, afterInner] = takePri(afterOuter);
  const [pri, text] = inner !== undefined && inner >> 3 !== Facility.kern ? [inner, afterInner] : [outer, afterOuter];
  const stamp = STAMP.exec(text);
  return {
    pri: pri ?? DEFAULT_PRI,
    sequence: undefined,
    stamp: stamp ? asBytes(stamp[0]) : EMPTY,
    microsecondsSinceBoot: stamp ? Math.round(Number(`${stamp[1]}.${stamp[2]}`) * 1e6) : undefined,
    lines: [text.slice(stamp?.[0].length)],
    text,
    details: [],
  };
}

/** Cuts what is read into records. */
export class RecordReader {
  private partial = EMPTY;
  /** The details of the last record, if it came in the format of /dev/kmsg. */
  private details: Bytes[] | undefined = undefined;

  /** An unfinished line is given up on, and passed on, once it is longer than `maxLineBytes`. */
  constructor(private readonly maxLineBytes: number) {}

  push(chunk: Bytes): KernelRecord[] {
    const lines = asBytes(this.partial + chunk).split("\n");
    this.partial = lines.pop() as Bytes;
    const records = lines.flatMap((line) => this.parse(line));
    return this.partial.length > this.maxLineBytes ? [...records, ...this.end()] : records;
  }

  end(): KernelRecord[] {
    const { partial } = this;
    this.partial = EMPTY;
    return partial === EMPTY ? [] : this.parse(partial);
  }

  private parse(line: Bytes): KernelRecord[] {
    if (this.details && line.startsWith(" ")) {
      if (this.details.length < MAX_DETAILS) this.details.push(line.slice(1));
      return [];
    }
    const header = RECORD.exec(line);
    const record = header ? parseNumbered(line, header) : parsePlain(line);
    this.details = header ? record.details : undefined;
    return [record];
  }
}
