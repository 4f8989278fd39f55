import { asBytes, type Bytes } from "../../message/bytes.js";
import { Flag, Message, type Origin } from "../../message/message.js";
import { Facility } from "../../message/priority.js";
import { localTimestamp, now, type Timestamp } from "../../message/time.js";
import type { InputContext, Sample } from "../../module/input.js";
import { localOrigin } from "../shared/local-origin.js";
import type { Settings } from "./parameters.js";
import { type KernelRecord, RecordReader } from "./records.js";

const TAG = asBytes("kernel:");

/** The monotonic clock is the nearest that we have to the kernel's. */
function timeOf(microsecondsSinceBoot: number): Timestamp {
  const microseconds = Date.now() * 1000 - Number(process.hrtime.bigint() / 1000n) + microsecondsSinceBoot;
  return localTimestamp(Math.floor(microseconds / 1e6), microseconds % 1e6);
}

/** Makes the messages of the kernel's records. */
export class MessageMaker {
  private readonly origin: () => Origin;
  private readonly maxBytes: number;

  constructor(
    private readonly settings: Settings,
    private readonly context: InputContext,
  ) {
    this.origin = localOrigin("imklog", context);
    this.maxBytes = context.globals.maxMessageSize;
  }

  /** Counts a record that is not wanted as dropped. */
  wants({ pri }: KernelRecord): boolean {
    if (pri >> 3 === Facility.kern || this.settings.permitNonKernelFacility) return true;
    this.context.account.dropQuietly("not-kernel");
    return false;
  }

  make(records: readonly KernelRecord[]): Message[] {
    const received = now();
    return records.flatMap((record) => record.lines.map((line) => this.messageOf(record, line, received)));
  }

  private messageOf({ pri, stamp, microsecondsSinceBoot }: KernelRecord, line: Bytes, received: Timestamp): Message {
    const { parseKernelTimestamp, keepKernelTimestamp } = this.settings;
    const whole = parseKernelTimestamp && !keepKernelTimestamp ? line : asBytes(stamp + line);
    const isOversize = whole.length > this.maxBytes;
    // Devices choose their own names, so control characters are escaped. Tabs lay out the kernel's tables, and stay.
    const columns = whole.slice(0, this.maxBytes).split("\t");
    const text = asBytes(columns.map((column) => this.context.sanitizer.escape(column)).join("\t"));
    const message = new Message(text, this.origin(), received);
    message.pri = pri;
    message.tag = TAG;
    if (parseKernelTimestamp && microsecondsSinceBoot !== undefined) message.reported = timeOf(microsecondsSinceBoot);
    if (isOversize) {
      message.flags |= Flag.truncated;
      this.context.oversize(message);
    }
    return message;
  }
}

export function decodeKernel({ text }: Sample, settings: Settings, context: InputContext): void {
  const [reader, maker] = [new RecordReader(Infinity), new MessageMaker(settings, context)];
  context.submit(maker.make([...reader.push(text), ...reader.end()].filter((record) => maker.wants(record))));
}
