/** Reads a record with a layout. It does no I/O and has no clock, so the daemon, `explain` and `probe` share it. */
import { asBytes, type Bytes, decodeUtf8, EMPTY, lowerAscii } from "../message/bytes.js";
import { JsonObject, type JsonValue } from "../message/json.js";
import type { ZoneRule } from "../message/zone-rule.js";
import { compilePosix, type PosixRegex } from "../regex/posix.js";
import { defuseControls } from "../support/terminal.js";
import { HeaderDates, wallAt } from "./calendar.js";
import { callTimesOf } from "./call-times.js";
import { type Fields, fieldCutter } from "./fields.js";
import { type DateOrder, type Layout, lacksDirection } from "./model.js";
import type { LayoutValues } from "./parameters.js";
import { readDate } from "./printed-time.js";
import { zoneNamed } from "./zones.js";

export interface Remark {
  readonly kind: "unreadable" | "warning" | "no-direction";
  readonly text: string;
}

export interface Reading {
  /** Undefined for a header, an alarm and whatever else is no call. */
  readonly call: JsonObject | undefined;
  /** What the administrator should be told. */
  readonly remarks: readonly Remark[];
}

const DIRECTIONS = ["in", "out", "internal"];
const NO_DIRECTION: Remark = {
  kind: "no-direction",
  text: 'these records do not tell which party is the extension; set extensions, as in extensions="^[0-9]{3}\\$"',
};

const compile = (pattern: Bytes | undefined): PosixRegex | undefined =>
  pattern === undefined ? undefined : compilePosix(pattern, { syntax: "extended" });

export class CallReader {
  private readonly cut: (lines: readonly Bytes[]) => Fields;
  private readonly calls: PosixRegex | undefined;
  private readonly extensions: PosixRegex | undefined;
  private readonly dateOrder: DateOrder | undefined;
  private readonly zone: ZoneRule;
  private readonly headerDates: HeaderDates;
  /** The records do not tell a call's direction, and the administrator has not been told so yet. */
  private lacksDirection: boolean;

  constructor(
    private readonly layout: Layout,
    values: Partial<LayoutValues>,
    /** Applied to each text of a call. */
    private readonly escapeText = (text: Bytes): Bytes => text,
  ) {
    this.cut = fieldCutter(layout);
    this.calls = compile(layout.calls);
    this.extensions = compile(values.extensions ?? layout.extensions);
    this.dateOrder = values.dateOrder ?? layout.dateOrder;
    this.zone = zoneNamed(values.timezone ?? layout.timezone);
    this.headerDates = new HeaderDates(this.zone);
    this.lacksDirection = !this.extensions && lacksDirection(layout);
  }

  /** `arrival` is a Unix time. A header's date holds only for the records of the same `sender`. */
  read(lines: readonly Bytes[], arrival: number, sender = ""): Reading {
    const { zone, dateOrder } = this;
    const fields = this.cut(lines);
    const text = (name: string): Bytes => fields.get(name)?.text ?? EMPTY;
    const today = fields.get("today");
    const date = today && readDate(today, dateOrder);
    if (date) this.headerDates.set(sender, date, arrival);
    const warnings: Remark[] = text("warning") ? [{ kind: "warning", text: shown(text("warning")) }] : [];
    const noCall = { call: undefined, remarks: warnings };
    if (text("call") === "no" || this.calls?.test(lines[0] ?? EMPTY) === false) return noCall;

    const remarks = [...warnings];
    const clock = { zone, dateOrder, arrival, headerDate: this.headerDates.get(sender, arrival) };
    const { start, duration, ring } = callTimesOf(fields, clock, (name) =>
      remarks.push(this.unreadable(name, text(name))),
    );
    // Without a pattern for calls, a record is a call only if its start can be read. If its date has digits, dateOrder
    // may be wrong, so the remarks are kept.
    if (!this.calls && start === undefined) return /^\d/.test(text("date")) ? { call: undefined, remarks } : noCall;
    if (this.lacksDirection) remarks.push(NO_DIRECTION);
    this.lacksDirection = false;

    const { direction, extension, number, caller, called } = this.partiesOf(text);
    const said = lowerAscii(text("answered"));
    const members: Record<string, JsonValue | undefined> = {
      ...{ start: start === undefined ? undefined : wallAt(start, zone).rfc3339, duration, ring },
      ...{ direction, extension, number, trunk: text("trunk"), account: text("account") },
      answered: said === "no" ? false : said === "yes" || Boolean(duration) || undefined,
      ...{ caller, called },
    };
    const call = new JsonObject();
    for (const [name, value] of Object.entries(members)) {
      if (value === undefined || value === "") continue;
      call.set(asBytes(name), typeof value === "string" ? this.escapeText(value) : value);
    }
    return { call, remarks };
  }

  /** `caller` and `called` are passed on only if it is not known which of them is the extension. */
  private partiesOf(text: (name: string) => Bytes): Partial<Record<string, Bytes>> {
    const [extension, number, caller, called] = [text("extension"), text("number"), text("caller"), text("called")];
    const told = lowerAscii(text("direction"));
    const direction = DIRECTIONS.includes(told) ? told : this.directionBetween(caller, called);
    if (direction === undefined) return { extension, number, caller, called };
    if (direction === "internal") return { direction, extension: extension || caller };
    const [inside, outside] = direction === "in" ? [called, caller] : [caller, called];
    return { direction, extension: extension || inside, number: number || outside };
  }

  private directionBetween(caller: Bytes, called: Bytes): Bytes | undefined {
    const [from, to] = [caller, called].map((party) => party !== "" && this.extensions?.test(party));
    if (from) return asBytes(to ? "internal" : "out");
    return to ? asBytes("in") : undefined;
  }

  private unreadable(name: string, text: Bytes): Remark {
    const hasDate = name === "date" || (name !== "duration" && name !== "ring" && /^\d+[-/.]\d/.test(text));
    const order = this.dateOrder === undefined ? "set dateOrder" : `is dateOrder="${this.dateOrder}" right?`;
    const advice = hasDate ? order : `is layout="${this.layout.name}" right?`;
    return { kind: "unreadable", text: `cannot read "${shown(text)}" as the ${name} of a call; ${advice}` };
  }
}

function shown(text: Bytes): string {
  return decodeUtf8(defuseControls(text));
}
