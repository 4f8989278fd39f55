import { JsonStreamFramer } from "../../framing/json-stream.js";
import { asBytes, type Bytes, detached, trimEndAscii } from "../../message/bytes.js";
import { JsonDecimal, JsonObject, type JsonValue } from "../../message/json.js";
import { parseJson, printCompactJson } from "../../message/json-text.js";
import { Severity } from "../../message/priority.js";
import type { Account } from "../../stats/account.js";
import { csvCell, csvLine } from "../../support/csv.js";
import type { Arrival, ProgramIntake } from "../shared/program-intake.js";
import type { ProgramFormat } from "../shared/program-listener.js";
import type { CsvFolder } from "./csv-folder.js";

/** By level: log, warn, success, error, debug. */
const SEVERITIES = [Severity.info, Severity.warning, Severity.notice, Severity.err, Severity.debug];

function member(object: JsonObject, key: string): JsonValue | undefined {
  // Go's decoder takes keys in any letter case, and its encoder writes null for what is unset.
  return object.get(asBytes(key), true) ?? undefined;
}

function textOf(value: JsonValue | undefined): Bytes {
  return typeof value === "string"
    ? value
    : value === undefined || value === null
      ? asBytes("")
      : printCompactJson(value);
}

/** A negative number is no formula, and stays a number. */
function cellOf(value: JsonValue): Bytes {
  const text = textOf(value);
  const isNumber = typeof value === "number" || typeof value === "bigint" || value instanceof JsonDecimal;
  return isNumber && /^-?\d/.test(text) ? text : csvCell(text);
}

/** Under either key, a list of lists is several rows, and any other list is one. */
function rowsOf(list: readonly JsonValue[]): readonly (readonly JsonValue[])[] {
  return list.every((item): item is JsonValue[] => Array.isArray(item)) ? list : [list];
}

export class SocketloggerFormat implements ProgramFormat {
  constructor(
    private readonly intake: ProgramIntake,
    private readonly folder: Pick<CsvFolder, "append" | "busy" | "flush"> | undefined,
    private readonly account: Account,
  ) {}

  readonly framer: ProgramFormat["framer"] = (maxBytes, emit) => new JsonStreamFramer(maxBytes, emit);

  frame(arrival: Arrival, text: Bytes): void {
    const object = parseJson(text);
    if (!(object instanceof JsonObject)) {
      this.intake.malformed(arrival, text, "is no whole JSON object");
      return;
    }
    const rows = member(object, "row") ?? member(object, "rows");
    const message = member(object, "message");
    if (message !== undefined && (message !== "" || rows === undefined)) this.log(arrival, text, object, message);
    if (rows !== undefined) this.append(arrival, text, member(object, "csv_filename"), rows);
    else if (message === undefined) this.intake.malformed(arrival, text, "has neither a message nor a row");
  }

  datagram(arrival: Arrival, text: Bytes): void {
    const object = trimEndAscii(text);
    if (object !== "") this.frame(arrival, object);
  }

  backlog(): Promise<void> | undefined {
    return this.folder?.busy;
  }

  flush(): Promise<void> | undefined {
    return this.folder?.flush();
  }

  private log(arrival: Arrival, frame: Bytes, object: JsonObject, message: JsonValue): void {
    const caller = this.intake.nameOf(textOf(member(object, "caller")));
    const level = this.intake.nameOf(textOf(member(object, "level") ?? 0));
    const known = /^[0-4]$/.test(level);
    this.intake.add(arrival, frame, textOf(message), {
      stream: asBytes(caller.replace(/:\d+$/, "")),
      tag: caller,
      severity: known ? SEVERITIES[Number(level)] : undefined,
      metadata: [
        ["caller", caller],
        ["level", known ? Number(level) : level],
      ],
    });
  }

  private append(arrival: Arrival, frame: Bytes, name: JsonValue | undefined, list: JsonValue): void {
    if (typeof name !== "string" || !Array.isArray(list)) {
      this.intake.malformed(arrival, frame, "needs a list as its row, and a csv_filename");
    } else if (!this.folder) {
      this.refuse(arrival, frame, "csvDirectory is not set");
    } else if (list.length > 0) {
      const rows = rowsOf(list);
      const text = detached(asBytes(rows.map((row) => csvLine(row.map(cellOf))).join("")));
      const kept = detached(frame);
      const { length: count } = rows;
      this.folder.append(detached(name), {
        text,
        bytes: text.length + kept.length,
        written: () => this.account.count("csv.rows", count),
        refused: (cause) => this.refuse(arrival, kept, cause),
      });
    }
  }

  private refuse(arrival: Arrival, frame: Bytes, cause: string): void {
    this.account.count("csv.refused");
    this.account.notice("csv", `cannot write a row from ${arrival.origin.fromIp}, so it is logged instead: ${cause}`);
    this.intake.add(arrival, frame, frame);
  }
}
