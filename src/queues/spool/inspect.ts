/** Reads a spool without its lock and without changing it, so a daemon may be using it meanwhile. */
import { decodeUtf8 } from "../../message/bytes.js";
import { Decoder } from "../../message/decoding.js";
import type { Message } from "../../message/message.js";
import { readFile, unlessMissing } from "../../system/file-calls.js";
import { isRunning } from "../../system/locks.js";
import { readCursor } from "./cursor.js";
import { pathOf, type SpoolFiles } from "./folder.js";
import { Scanner, type Segment } from "./segment.js";
import type { Survey } from "./survey.js";

/** A report on a segment full of noise stays readable. */
const MAX_PLACES = 100;

export interface Damage {
  readonly path: string;
  readonly offset: number;
  bytes: number;
}

export interface Findings {
  /** Whole records that wait for delivery. */
  whole: number;
  /** Records that should wait for delivery, and are damaged or missing. */
  lost: number;
  /** The first places with bytes that are no record. They may lie among delivered records. */
  readonly damage: Damage[];
}

/** The daemon that has the spool open, by the pid in its lock file. Testing the lock itself could turn a daemon away. */
export async function holderOf(files: SpoolFiles): Promise<number | undefined> {
  const content = await files.lane.callInTime(readFile, pathOf(files, "lock"), 32).catch(unlessMissing);
  const pid = Number.parseInt(String(content), 10);
  return isRunning(pid) ? pid : undefined;
}

function noteDamage({ damage }: Findings, path: string, offset: number, bytes: number): void {
  const last = damage.at(-1);
  if (last?.path === path && last.offset + last.bytes === offset) last.bytes += bytes;
  else if (damage.length < MAX_PLACES) damage.push({ path, offset, bytes });
}

/** Checks every record. `onMessages` gets the waiting ones, a few at a time, and can hold the reading back. */
export async function inspect(
  files: SpoolFiles,
  state: Survey,
  onMessages?: (messages: Message[]) => Promise<void>,
): Promise<Findings> {
  const findings: Findings = { whole: 0, lost: 0, damage: [] };
  const messages: Message[] = [];
  let decoder: Decoder | undefined;
  let next = state.head;
  const scan = async (segment: Segment, limit: number): Promise<boolean> => {
    const record = (sequence: number, buffer: Buffer, start: number): void => {
      if (sequence < next || sequence >= limit) return;
      findings.lost += sequence - next;
      findings.whole++;
      next = sequence + 1;
      if (!onMessages) return;
      decoder ??= new Decoder(buffer);
      messages.push(decoder.message(start));
    };
    const damage = (bytes: Buffer, offset: number): void =>
      noteDamage(findings, decodeUtf8(segment.path), offset, bytes.length);
    await Scanner.scanAll(segment, { record, damage }, async () => {
      decoder = undefined;
      await onMessages?.(messages.splice(0));
    });
    return true;
  };
  for (const [index, segment] of state.segments.entries()) {
    const limit = state.segments[index + 1]?.first ?? state.end;
    if (await scan(segment, limit).catch(unlessMissing)) continue;
    // A daemon has removed it since, and what it had delivered is not lost.
    const cursor = await readCursor(files);
    next = Math.max(next, typeof cursor === "string" ? limit : Math.min(limit, cursor.head));
  }
  findings.lost += Math.max(0, state.end - next);
  return findings;
}
