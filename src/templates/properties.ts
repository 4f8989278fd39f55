/** The names that templates and rules can read, and the code that reads each. */
import { uptime } from "node:os";
import { type Code, js, type Scope } from "../codegen/code.js";
import { asBytes, BOM, type Bytes } from "../message/bytes.js";
import { appNameOf, procIdOf, programNameOf, rawAfterPri, uuidOf } from "../message/derived.js";
import { JsonObject } from "../message/json.js";
import { compactTextOfJson, printCompactJson, printJson, textOfJson } from "../message/json-text.js";
import { Flag, type Message } from "../message/message.js";
import { FACILITY_NAMES, INVALID_PRI, PRI_COUNT, SEVERITY_NAMES } from "../message/priority.js";
import { now, padded } from "../message/time.js";
import { getVariable, parseVariablePath, type VariablePath } from "../message/variables.js";
import type { Environment } from "../module/context.js";
import { bySecond, DATE_FORMATS, type DateFormatter, inUtc } from "./dates.js";

/** Where generated code stands. */
export interface Site {
  readonly scope: Scope;
  /** The name of the Message there. */
  readonly message: Code;
  readonly environment: Environment;
}

type Reader = (site: Site) => Code;

export interface Property {
  /** An expression that gives Bytes. It may stand beside any operator. */
  readonly text: Reader;
  /** For a time of the message: an expression that gives its Timestamp. */
  readonly time?: Reader;
  /** For a variable. `variableCode` gives its value with its type. */
  readonly variable?: VariablePath;
  /** Only letters, digits and punctuation that no format escapes. */
  readonly plain?: boolean;
  /** How rsyslog 8.2608 differs. */
  readonly change?: string;
}

/** The table behind each expression that only looks up the PRI. */
export const PRI_TABLES = new WeakMap<Code, readonly string[]>();

export function priTableCode(table: readonly string[], { scope, message }: Site): Code {
  const code = js`${scope.bind(table, "byPri")}[${message}.pri]`;
  PRI_TABLES.set(code, table);
  return code;
}

function byPri(text: (pri: number) => string | number | undefined): Property {
  const table = Array.from({ length: PRI_COUNT }, (_, pri) => `${text(pri)}`);
  return { plain: true, text: (site) => priTableCode(table, site) };
}

function byFlag(flag: number, set: string, clear: string): Property {
  return { plain: true, text: ({ message }) => js`((${message}.flags & ${flag}) !== 0 ? ${set} : ${clear})` };
}

function field(path: Code): Property {
  return { text: ({ message }) => js`${message}.${path}` };
}

function time(path: Code): Property {
  return { text: ({ message }) => js`${message}.${path}.wall.bsd`, time: ({ message }) => js`${message}.${path}` };
}

function derived(read: (message: Message, permitSlash: boolean) => Bytes): Property {
  return {
    text: ({ scope, message, environment }) =>
      js`${scope.bind(read)}(${message}, ${environment.globals["parser.permitSlashInProgramName"]})`,
  };
}

function clock(format: () => DateFormatter): Property {
  return { plain: true, text: ({ scope }) => js`${scope.bind(format(), "format")}(${scope.bind(now)}())` };
}

const CLOCK_FORMATS: Readonly<Record<string, () => DateFormatter>> = {
  $now: () => bySecond((wall) => wall.iso.slice(0, 10)),
  $year: DATE_FORMATS.year,
  $month: DATE_FORMATS.month,
  $day: DATE_FORMATS.day,
  $wday: DATE_FORMATS.wday,
  $hour: DATE_FORMATS.hour,
  $hhour: () => bySecond((wall) => padded(Math.floor(wall.minute / 30), 2)),
  $qhour: () => bySecond((wall) => padded(Math.floor(wall.minute / 15), 2)),
  $minute: DATE_FORMATS.minute,
};

/** Inputs note their senders' ports only once something reads them. */
function senderPort({ message, environment }: Site): Code {
  environment.state.readsSenderPorts = true;
  return js`(${message}.origin.fromPort ?? "")`;
}

const priNumber = (pri: number): string => (pri === INVALID_PRI ? "invld" : `${pri}`);

function messageAsJson(message: Message, permitSlash: boolean, print = printJson): Bytes {
  const { origin } = message;
  const texts = {
    msg: message.msg,
    rawmsg: message.raw,
    timereported: message.reported.rfc3339,
    hostname: message.hostname,
    syslogtag: message.tag,
    inputname: origin.inputName,
    fromhost: origin.fromHost,
    "fromhost-ip": origin.fromIp,
    pri: priNumber(message.pri),
    syslogfacility: `${message.facility}`,
    syslogseverity: `${message.severity}`,
    timegenerated: message.received.rfc3339,
    programname: programNameOf(message, permitSlash),
    "protocol-version": message.flags & Flag.rfc5424 ? "1" : "0",
    "structured-data": message.structuredData,
    "app-name": appNameOf(message, permitSlash),
    procid: procIdOf(message),
    msgid: message.msgId,
  };
  const members = Object.entries(texts) as [string, Bytes][];
  return print(JsonObject.of([...members, ["uuid", message.uuid ?? null], ["$!", message.variables ?? null]]));
}

function messageAsCompactJson(message: Message, permitSlash: boolean): Bytes {
  return messageAsJson(message, permitSlash, printCompactJson);
}

function allJson(print: (tree: JsonObject) => Bytes): Property {
  return derived(({ variables }) => (variables === undefined ? asBytes("{}") : print(variables)));
}

const severity = byPri((pri) => pri & 7);
const severityText = byPri((pri) => SEVERITY_NAMES[pri & 7]);

const PROPERTIES = new Map<string, Property>([
  ...Object.entries({
    msg: field(js`msg`),
    rawmsg: field(js`raw`),
    "rawmsg-after-pri": derived(rawAfterPri),
    hostname: field(js`hostname`),
    source: field(js`hostname`),
    fromhost: field(js`origin.fromHost`),
    "fromhost-ip": field(js`origin.fromIp`),
    "fromhost-port": { plain: true, text: senderPort },
    inputname: field(js`origin.inputName`),
    syslogtag: field(js`tag`),
    programname: derived(programNameOf),
    pri: byPri(priNumber),
    "pri-text": byPri((pri) => `${FACILITY_NAMES[pri >> 3]}.${SEVERITY_NAMES[pri & 7]}`),
    syslogfacility: byPri((pri) => pri >> 3),
    "syslogfacility-text": byPri((pri) => FACILITY_NAMES[pri >> 3]),
    syslogseverity: severity,
    "syslogseverity-text": severityText,
    syslogpriority: severity,
    "syslogpriority-text": severityText,
    timegenerated: time(js`received`),
    timereceived: time(js`received`),
    timereported: time(js`reported`),
    timestamp: time(js`reported`),
    "protocol-version": byFlag(Flag.rfc5424, "1", "0"),
    "structured-data": field(js`structuredData`),
    "app-name": derived(appNameOf),
    procid: derived(procIdOf),
    msgid: field(js`msgId`),
    iut: { plain: true, text: () => js`"1"` },
    parsesuccess: byFlag(Flag.parsed, "OK", "FAIL"),
    uuid: derived(uuidOf),
    jsonmesg: {
      change: 'jsonmesg has no member "fromhost-port" here, and has one in 8.2608',
      text: (site) =>
        derived(site.environment.globals.compactJsonString ? messageAsCompactJson : messageAsJson).text(site),
    },
    "$!all-json": allJson(printJson),
    "$!all-json-plain": allJson(printCompactJson),
    $bom: { text: () => js`${BOM}` },
    $myhostname: { text: ({ scope, environment }) => js`${scope.bind(environment, "environment")}.hostname` },
    $uptime: derived(() => asBytes(`${Math.floor(uptime())}`)),
    "$now-unixtimestamp": clock(DATE_FORMATS.unixtimestamp),
  } satisfies Record<string, Property>),
  ...Object.entries(CLOCK_FORMATS).flatMap(([name, format]): [string, Property][] => [
    [name, clock(format)],
    [`${name}-utc`, clock(() => inUtc(format()))],
  ]),
]);

/** All but the variables, for "did you mean". */
export const PROPERTY_NAMES: readonly string[] = [...PROPERTIES.keys()];

/** Takes a name as a template spells it, in any letter case: "msg", "$now", "$!a!b". */
export function resolveProperty(name: string): Property | undefined {
  const known = PROPERTIES.get(name.toLowerCase());
  const variable = known === undefined ? parseVariablePath(name) : undefined;
  if (variable === undefined) return known;
  const printer = ({ scope, environment }: Site): Code =>
    scope.bind(environment.globals.compactJsonString ? compactTextOfJson : textOfJson);
  return { variable, text: (site) => js`${printer(site)}(${variableCode(variable, site)})` };
}

/** The place that holds a variable's tree, a JsonObject or undefined. It can be assigned to. */
export function treeCode({ root }: VariablePath, { scope, message, environment }: Site): Code {
  if (root === "/") return js`${scope.bind(environment.state, "state")}.variables`;
  return root === "!" ? js`${message}.variables` : js`${message}.locals`;
}

/** An expression that gives a JsonValue, or undefined if the variable is not set. */
export function variableCode(path: VariablePath, site: Site): Code {
  const { scope, environment } = site;
  const ignoreCase = !environment.globals["variables.caseSensitive"];
  return js`${scope.bind(getVariable)}(${treeCode(path, site)}, ${scope.bind(path, "path")}, ${ignoreCase})`;
}
