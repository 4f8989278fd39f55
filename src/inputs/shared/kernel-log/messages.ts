import { asBytes, type Bytes } from "../../../message/bytes.js";
import { Flag, Message, type Origin } from "../../../message/message.js";
import { Facility } from "../../../message/priority.js";
import { localTimestamp, now, type Timestamp } from "../../../message/time.js";
import type { InputContext, Sample } from "../../../module/input.js";
import { localOrigin } from "../local-origin.js";
import { type KernelRecord, RecordReader } from "./records.js";
import type { KernelSettings } from "./settings.js";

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
    private readonly settings: KernelSettings,
    private readonly context: InputContext,
  ) {
    this.origin = localOrigin(settings.name, context);
    this.maxBytes = context.globals.maxMessageSize;
  }

  /** Counts a record that is not wanted as dropped. */
  wants({ pri }: KernelRecord): boolean {
    if (pri >> 3 === Facility.kern || this.settings.permitNonKernelFacility) return true;
    this.context.account.dropQuietly("not-kernel");
    return false;
  }

  make(records: readonly KernelRecord[], areBacklog = false): Message[] {
    const { kernelTime, textsOf, variablesOf } = this.settings;
    const hasKernelTime = kernelTime === "all" || (kernelTime === "backlog" && areBacklog);
    const received = now();
    return records.flatMap((record) =>
      textsOf(record).map((text) => {
        const { pri, microsecondsSinceBoot } = record;
        const message = this.messageOf(text, received);
        message.pri = pri;
        message.variables = variablesOf?.(record);
        if (hasKernelTime && microsecondsSinceBoot !== undefined) message.reported = timeOf(microsecondsSinceBoot);
        if (message.flags & Flag.truncated) this.context.oversize(message);
        return message;
      }),
    );
  }

  private messageOf(whole: Bytes, received: Timestamp): Message {
    // Devices choose their own names, so control characters are escaped. Tabs lay out the kernel's tables, and stay.
    const columns = whole.slice(0, this.maxBytes).split("\t");
    const text = asBytes(columns.map((column) => this.context.sanitizer.escape(column)).join("\t"));
    const message = new Message(text, this.origin(), received);
    message.tag = TAG;
    if (whole.length > this.maxBytes) message.flags |= Flag.truncated;
    return message;
  }
}

export function decodeKernel({ text }: Sample, settings: KernelSettings, context: InputContext): void {
  const [reader, maker] = [new RecordReader(Infinity), new MessageMaker(settings, context)];
  context.submit(maker.make([...reader.push(text), ...reader.end()].filter((record) => maker.wants(record))));
}
