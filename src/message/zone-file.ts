/** A zone file, such as /etc/localtime. Its format is TZif (RFC 8536). */
import { parseZoneRule, type ZoneRule } from "./zone-rule.js";

const HEADER_BYTES = 44;
const TYPE_BYTES = 6;

interface Block {
  /** When the offset changes, in rising order, and to what. */
  readonly changes: readonly { readonly at: number; readonly minutes: number }[];
  readonly firstMinutes: number;
  readonly end: number;
}

function readBlock(file: Buffer, start: number, timeBytes: 4 | 8): Block {
  const count = (index: number): number => file.readUInt32BE(start + 20 + 4 * index);
  const [flags, leapSeconds, changes, types, letters] = [count(0) + count(1), count(2), count(3), count(4), count(5)];
  const timesAt = start + HEADER_BYTES;
  const indexesAt = timesAt + changes * timeBytes;
  const typesAt = indexesAt + changes;
  const end = typesAt + types * TYPE_BYTES + letters + leapSeconds * (timeBytes + 4) + flags;
  if (end > file.length) throw new RangeError("the zone file is cut short");
  const minutesOf = (type: number): number => Math.trunc(file.readInt32BE(typesAt + type * TYPE_BYTES) / 60) || 0;
  return {
    changes: Array.from({ length: changes }, (_, index) => ({
      at: timeBytes === 4 ? file.readInt32BE(timesAt + 4 * index) : Number(file.readBigInt64BE(timesAt + 8 * index)),
      minutes: minutesOf(file.readUInt8(indexesAt + index)),
    })),
    firstMinutes: minutesOf(0),
    end,
  };
}

function zoneOf({ changes, firstMinutes }: Block, afterLast: ZoneRule | undefined): ZoneRule {
  const lastAt = changes.at(-1)?.at ?? Number.POSITIVE_INFINITY;
  return (seconds) => {
    if (afterLast && seconds >= lastAt) return afterLast(seconds);
    return changes.findLast(({ at }) => at <= seconds)?.minutes ?? firstMinutes;
  };
}

/** Undefined for what is no whole zone file. */
export function parseZoneFile(file: Buffer): ZoneRule | undefined {
  if (file.toString("latin1", 0, 4) !== "TZif") return undefined;
  try {
    const first = readBlock(file, 0, 4);
    if (file[4] === 0) return zoneOf(first, undefined);
    // Later versions repeat the block with wider times, and end in a rule for the years after it.
    const second = readBlock(file, first.end, 8);
    return zoneOf(second, parseZoneRule(file.toString("latin1", second.end).trim()));
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}
