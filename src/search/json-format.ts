import { asBytes, type Bytes } from "../message/bytes.js";
import type { TemplateDefinition } from "../templates/model.js";
import { isJsonField, jsonNameOf } from "../templates/value-code.js";
import { type Found, type Role, slotOf, unescapeJson } from "./slots.js";

/** The names that rsyslog, the journal, GELF and the Elastic schema use, the likeliest first. */
const USUAL_KEYS: readonly (readonly [Role, string])[] = [
  ["time", "timereported timestamp @timestamp time ts date timegenerated __REALTIME_TIMESTAMP"],
  ["host", "hostname host host.name _HOSTNAME fromhost source"],
  ["tag", "syslogtag tag _tag"],
  ["program", "programname program app-name appname app _program SYSLOG_IDENTIFIER"],
  ["severity", "severity syslogseverity-text syslogseverity priority level log.level PRIORITY"],
  ["pri", "pri"],
  ["text", "msg message short_message MESSAGE"],
];
/** A template of `%msg%` alone leaves a space before the object, and perhaps the cookie. */
const OBJECT_START = /^ ?(?:@cee: ?)?(?=\{)/;

/** Where the object begins, in a line that looks like JSON. */
export function jsonStartOf(line: Bytes): number | undefined {
  return OBJECT_START.exec(line)?.[0].length;
}

/** From seconds, milliseconds, microseconds or nanoseconds. */
function unixSecondsOf(count: number): number {
  return count > 1e11 ? unixSecondsOf(count / 1000) : count;
}

function memberOf(object: unknown, key: string): unknown {
  if (typeof object !== "object" || object === null) return undefined;
  const members = object as Record<string, unknown>;
  const dot = key.indexOf(".");
  return members[key] ?? (dot < 0 ? undefined : memberOf(members[key.slice(0, dot)], key.slice(dot + 1)));
}

/** The strings of the result are bytes too. Undefined for what is no JSON. */
function parse(line: Bytes): unknown {
  try {
    return JSON.parse(
      line.replace(/\\\\|(?:\\u(?!00[0-7])[\da-fA-F]{4})+/g, (run) =>
        run === "\\\\" ? run : unescapeJson(asBytes(run)),
      ),
    );
  } catch {
    return undefined;
  }
}

/** Reads a line that is one JSON object. A template says what its members mean; for the rest, their names do. */
export class JsonFormat {
  private readonly keys: readonly (readonly [Role | undefined, string])[];

  constructor({ parts = [], caseSensitive = false }: Partial<TemplateDefinition> = {}) {
    const own = parts
      .filter((part) => part.kind === "property")
      .filter(isJsonField)
      .map((part) => [slotOf(part).role, jsonNameOf(part, caseSensitive)] as const);
    const usual = USUAL_KEYS.flatMap(([role, keys]) => keys.split(" ").map((key) => [role, key] as const));
    this.keys = [...own.filter(([role]) => role !== undefined), ...usual];
  }

  read(line: Bytes): Found | undefined {
    const start = jsonStartOf(line);
    const object = start === undefined ? undefined : parse(line.slice(start));
    if (object === undefined) return undefined;
    const found: Found = {};
    for (const [role, key] of this.keys) {
      if (role === undefined || found[role] !== undefined) continue;
      const value = memberOf(object, key);
      if (typeof value !== "string" && typeof value !== "number") continue;
      if (role !== "time" || !/^\d{9,19}(\.\d+)?$/.test(`${value}`)) found[role] = asBytes(`${value}`);
      else found.unixTime ??= asBytes(`${unixSecondsOf(Number(value))}`);
    }
    return found;
  }
}
