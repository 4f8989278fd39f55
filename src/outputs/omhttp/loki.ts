/** What Loki needs beyond a format: streams, pushes of a moderate size, and times that tell equal entries apart. */
import { crc32 } from "node:zlib";
import { asBytes, type Bytes, validUtf8 } from "../../message/bytes.js";
import { escapeJson } from "../../message/json-text.js";
import type { Message } from "../../message/message.js";
import { FACILITY_NAMES, SEVERITY_NAMES } from "../../message/priority.js";
import { padded } from "../../message/time.js";
import type { HttpRecord } from "../http/output.js";

/** By default Loki never takes a push above about 4 MiB, and answers as if it were busy or broken. */
export const MAX_PUSH_BYTES = 2 ** 20;
export const PUSH_PATH = "loki/api/v1/push";

/** The text before an entry's time, and that time. Within a JSON string, the quotes would be escaped. */
const ENTRY_TIME = /("values"\s*:\s*\[\s*\[\s*")(\d{1,20})"/;
/** Entries of one time arrive together, so only the latest need to be remembered. Each takes some 100 bytes. */
const MAX_REMEMBERED = 16_384;

/** A stream of one entry, for an action that has no template to make one. Loki refuses times far from its own. */
export function lokiStream(message: Message, line: Bytes): Bytes {
  const { hostname, facility, severity, received } = message;
  const labels = `"host":"${escapeJson(validUtf8(hostname))}","facility":"${FACILITY_NAMES[facility]}","severity":"${SEVERITY_NAMES[severity]}"`;
  const nanoseconds = `${received.wall.unixSeconds}${padded(received.microseconds, 6)}000`;
  return asBytes(`{"stream":{${labels}},"values":[["${nanoseconds}","${escapeJson(line)}"]]}`);
}

/** A map that forgets what was set longest ago, half of its content at a time. */
class RecentMap<Key, Value> {
  private newer = new Map<Key, Value>();
  private older = new Map<Key, Value>();

  get(key: Key): Value | undefined {
    return this.newer.get(key) ?? this.older.get(key);
  }

  set(key: Key, value: Value): void {
    this.newer.set(key, value);
    if (this.newer.size < MAX_REMEMBERED) return;
    this.older = this.newer;
    this.newer = new Map();
  }
}

/**
 * Loki keeps one of several entries that have the same stream, time and line. So each repeat is moved a nanosecond
 * past the one before it, and the later entries of that time move with it, which keeps their order.
 * An entry that is sent again has the time that it had before, so that Loki drops it if it did arrive.
 * Records are known by their checksums; two that share one only cost a nanosecond.
 */
export class DistinctTimes {
  /** The nanoseconds that are now added to a time. */
  private readonly shiftOfTime = new RecentMap<bigint, number>();
  /** By record, the nanoseconds that were last added to its time. */
  private readonly shiftOfRecord = new RecentMap<number, number>();
  /** The shifts of the records that will be offered again, in rising order. Equal records are interchangeable. */
  private readonly retries = new RecentMap<number, number[]>();

  apply(record: HttpRecord): HttpRecord {
    const { path, text, fault } = record;
    const match = ENTRY_TIME.exec(text);
    if (!match || fault !== undefined) return record;
    const [, before = "", digits = ""] = match;
    const time = BigInt(digits);
    const key = keyOf(record, time);
    const shift = this.retries.get(key)?.shift() ?? this.nextShift(key, time);
    const at = match.index + before.length;
    return {
      path,
      text:
        shift === 0 ? text : asBytes(`${text.slice(0, at)}${time + BigInt(shift)}${text.slice(at + digits.length)}`),
      onRetry: () => this.keep(key, shift),
    };
  }

  private nextShift(key: number, time: bigint): number {
    const shift = Math.max(this.shiftOfTime.get(time) ?? 0, (this.shiftOfRecord.get(key) ?? -1) + 1);
    if (shift > 0) this.shiftOfTime.set(time, shift);
    this.shiftOfRecord.set(key, shift);
    return shift;
  }

  private keep(key: number, shift: number): void {
    const shifts = this.retries.get(key) ?? [];
    // A shorter batch may have taken only the first of those that were kept.
    shifts.splice(shifts.findLastIndex((other) => other < shift) + 1, 0, shift);
    this.retries.set(key, shifts);
  }
}

/** The checksum, and in the bits above it some of the time's, so that records of different times rarely share one. */
function keyOf({ path, text }: HttpRecord, time: bigint): number {
  return Number(time % 1_048_573n) * 2 ** 32 + crc32(text, crc32(path));
}
