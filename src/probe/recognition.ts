/** Finds the layouts that fit a sample of records. */
import { SerialFramer, type SerialFraming } from "../framing/serial-framer.js";
import { CallReader } from "../layouts/call-reader.js";
import { trimmed } from "../layouts/cutting.js";
import { framingOfLayout } from "../layouts/framing.js";
import { DATE_ORDERS, type DateOrder, type Layout, lacksDirection } from "../layouts/model.js";
import { linesOf } from "../layouts/record.js";
import { asBytes, type Bytes, toBuffer } from "../message/bytes.js";
import type { JsonObject } from "../message/json.js";

/** A first guess for records that do not tell the direction. */
const USUAL_EXTENSIONS = asBytes("^[0-9]{2,5}$");
/** Headers can outnumber the calls of a short sample, but not by more than this. */
const MAX_OTHERS_FOR_A_CALL = 20;
const MAX_UNREADABLE_SHARE = 0.2;
const RECENT_MS = 2 * 86_400_000;

export interface Sample {
  readonly text: Bytes;
  /** The device or file had more, so the last record may be cut short. */
  readonly isCut: boolean;
  /** It came from a device just now. */
  readonly isLive: boolean;
}

export interface Choices {
  readonly dateOrder?: DateOrder | undefined;
  readonly extensions?: Bytes | undefined;
}

/** What a layout makes of a sample. */
export interface Trial extends Choices {
  readonly layout: Layout;
  readonly calls: readonly JsonObject[];
  readonly others: readonly Bytes[];
  /** One for each record that has a field which could not be read. */
  readonly complaints: readonly string[];
  /** The dates can also be read with day and month swapped. */
  readonly isOrderInDoubt?: boolean;
}

export function recordsOf({ text, isCut }: Sample, framing: SerialFraming): Bytes[] {
  const records: Bytes[] = [];
  const framer = new SerialFramer<0>(framing, (record) => records.push(record));
  framer.push(toBuffer(text), 0);
  if (!isCut || records.length === 0) framer.flush("close");
  return records;
}

function tryWith(layout: Layout, records: readonly Bytes[], choices: Choices): Trial {
  const reader = new CallReader(layout, choices);
  const [calls, others, complaints]: [JsonObject[], Bytes[], string[]] = [[], [], []];
  const arrival = Math.floor(Date.now() / 1000);
  for (const record of records) {
    const { call, remarks } = reader.read(linesOf(record), arrival);
    const complaint = remarks.find(({ kind }) => kind === "unreadable");
    if (complaint) complaints.push(complaint.text);
    if (call) calls.push(call);
    else if (trimmed(record) !== "") others.push(record);
  }
  return { layout, calls, others, complaints, ...choices };
}

const scoreOf = ({ calls, complaints }: Trial): number => calls.length - complaints.length;
const startsOf = ({ calls }: Trial): string[] => calls.map((call) => String(call.get(asBytes("start"))));
const isRecent = (trial: Trial): boolean =>
  startsOf(trial).some((start) => Math.abs(Date.now() - Date.parse(start)) < RECENT_MS);

/** Unless a date order is given, it is the one in which most dates can be read, or in which a device's are of today. */
export function tryLayout(layout: Layout, sample: Sample, dateOrder: DateOrder | undefined): Trial {
  const records = recordsOf(sample, framingOfLayout(layout));
  const extensions = lacksDirection(layout) ? USUAL_EXTENSIONS : undefined;
  const usual = tryWith(layout, records, { dateOrder, extensions });
  if (dateOrder !== undefined) return usual;
  const others = DATE_ORDERS.map((order) => tryWith(layout, records, { dateOrder: order, extensions })).filter(
    (trial) => startsOf(trial).join() !== startsOf(usual).join(),
  );
  const best = bestOf([usual, ...others]);
  const recent = sample.isLive ? best.find(isRecent) : undefined;
  const [first = usual, ...rivals] = best;
  return recent ?? { ...first, isOrderInDoubt: rivals.some((rival) => rival.dateOrder !== "ymd") };
}

function bestOf(trials: readonly Trial[]): Trial[] {
  const best = Math.max(...trials.map(scoreOf));
  return trials.filter((trial) => scoreOf(trial) === best);
}

function fits({ calls, others, complaints }: Trial): boolean {
  const hasCalls = calls.length > 0 && others.length <= calls.length * MAX_OTHERS_FOR_A_CALL;
  return hasCalls && complaints.length <= calls.length * MAX_UNREADABLE_SHARE;
}

/** Those that read the most calls. More than one means that the sample cannot tell them apart. */
export function fittingLayouts(layouts: readonly Layout[], sample: Sample, dateOrder: DateOrder | undefined): Trial[] {
  return bestOf(layouts.map((layout) => tryLayout(layout, sample, dateOrder)).filter(fits));
}
