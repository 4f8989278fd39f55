/** The forwarding formats. Whatever bytes a message holds, each gives a record that is valid by its standard. */
import { asBytes, BOM, type Bytes, validUtf8 } from "../message/bytes.js";
import { appNameOf, procIdOf, programNameOf } from "../message/derived.js";
import { JsonDecimal, JsonObject, type JsonValue } from "../message/json.js";
import { escapeJson, type JsonStyle, printJsonAs } from "../message/json-text.js";
import { Flag, type Message, NIL } from "../message/message.js";
import { DEFAULT_PRI, FACILITY_NAMES, INVALID_PRI, SEVERITY_NAMES } from "../message/priority.js";
import { padded } from "../message/time.js";
import type { WriterPart } from "./model.js";
import { replacing } from "./transforms.js";

type Writer = (message: Message, permitSlash: boolean) => string;

const REPLACEMENT = "\xef\xbf\xbd";
const SPACE = 32;
/** In bytes, by the two RFCs. */
const MAX = { tag: 32, hostname: 255, appName: 48, procId: 128, msgId: 32 };

function separator({ msg }: Message): string {
  return msg.length > 0 && msg.charCodeAt(0) === SPACE ? "" : " ";
}

/** The text without what belongs to its framing: the space after a BSD tag, or RFC 5424's byte order mark. */
function textOf({ msg, flags }: Message): Bytes {
  if (flags & Flag.rfc5424) return msg.startsWith(BOM) ? msg.slice(BOM.length) : msg;
  return msg.startsWith(" ") ? msg.slice(1) : msg;
}

const priOf = ({ pri }: Message): number => (pri === INVALID_PRI ? DEFAULT_PRI : pri);
const printable = replacing(/[^!-~]/, () => "_");
const headerField = (value: Bytes, maxBytes: number): Bytes => printable(value.slice(0, maxBytes)) || NIL;

function rfc3164(message: Message): string {
  const tag = printable(message.tag.replace(/:$/, "").slice(0, MAX.tag) as Bytes);
  const header = `<${priOf(message)}>${message.reported.wall.bsd} ${headerField(message.hostname, MAX.hostname)}`;
  return `${header} ${tag === "" ? "" : `${tag}: `}${textOf(message)}`;
}

function rfc5424(message: Message, permitSlash: boolean): string {
  const text = message.flags & Flag.rfc5424 ? message.msg : textOf(message);
  return (
    `<${priOf(message)}>1 ${message.reported.rfc3339} ${headerField(message.hostname, MAX.hostname)} ` +
    `${headerField(appNameOf(message, permitSlash), MAX.appName)} ${headerField(procIdOf(message), MAX.procId)} ` +
    `${headerField(message.msgId, MAX.msgId)} ${message.structuredData}${text === "" ? "" : " "}${text}`
  );
}

const STRICT_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;
const STRICT: JsonStyle = {
  space: "",
  escape: (text) => escapeJson(validUtf8(text)),
  decimal: (text) => (STRICT_NUMBER.test(text) ? text : `"${text}"`),
};

/** The header fields that the message has, by the names that CEE and XML use. */
function fieldsOf(message: Message, permitSlash: boolean): [string, Bytes][] {
  const fields = {
    facility: FACILITY_NAMES[message.facility],
    severity: SEVERITY_NAMES[message.severity],
    tag: message.tag,
    program: message.appName ?? programNameOf(message, permitSlash),
    procid: procIdOf(message),
    msgid: message.msgId,
    structured_data: message.structuredData,
  };
  return (Object.entries(fields) as [string, Bytes][]).filter(([, value]) => value !== "" && value !== NIL);
}

function recordOf(message: Message, permitSlash: boolean): [string, Bytes][] {
  return [
    ["time", message.reported.rfc3339],
    ["received", message.received.rfc3339],
    ["host", message.hostname],
    ["fromhost_ip", message.origin.fromIp],
    ...fieldsOf(message, permitSlash),
    ["msg", textOf(message)],
  ];
}

const hostBytesOnly = replacing(/[^\w.-]/, () => "-");

/** A BSD parser would take a host name with other characters for the tag. The JSON record has the name unchanged. */
function bsdHost(hostname: Bytes): string {
  return hostBytesOnly(hostname.slice(0, MAX.hostname)).replace(/[_.-]+$/, "") || "unknown";
}

/** A syslog line, so that a receiver's mmjsonparse finds the cookie at the start of the text. */
function cee(message: Message, permitSlash: boolean): string {
  return ceeOf(message, recordOf(message, permitSlash));
}

function ceeWithoutText(message: Message, permitSlash: boolean): string {
  return ceeOf(
    message,
    recordOf(message, permitSlash).filter(([name]) => name !== "msg"),
  );
}

function ceeOf(message: Message, fields: [string, Bytes][]): string {
  const record = JsonObject.of(fields);
  for (const [key, value] of message.variables?.entries() ?? []) record.set(key, value);
  const tag = headerField(asBytes(message.tag.replace(/:.*/s, "")), MAX.tag);
  const header = `<${priOf(message)}>${message.reported.rfc3339} ${bsdHost(message.hostname)}`;
  return `${header} ${tag}: @cee: ${printJsonAs(record, STRICT)}`;
}

/** An object with a longer name stays one JSON text, as its name would be repeated for each of its leaves. */
const MAX_PREFIX_BYTES = 256;

/** The leaves of `$!` as strings and numbers, with their keys joined by `joint`. */
function* leavesOf(tree: JsonObject | undefined, joint: string): Generator<[Bytes, JsonValue]> {
  const open = tree === undefined ? [] : [{ prefix: "", members: tree.entries() }];
  for (let level = open.at(-1); level !== undefined; level = open.at(-1)) {
    const next = level.members.next();
    if (next.done) {
      open.pop();
      continue;
    }
    const [key, value] = next.value;
    const name = asBytes(level.prefix + key);
    if (value instanceof JsonObject && name.length <= MAX_PREFIX_BYTES)
      open.push({ prefix: name + joint, members: value.entries() });
    else if (value !== null) yield [name, isScalar(value) ? value : printJsonAs(value, STRICT)];
  }
}

function isScalar(value: JsonValue): boolean {
  return value instanceof JsonDecimal || (typeof value !== "object" && typeof value !== "boolean");
}

const XML_ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };

/** XML 1.0 has no way to write U+FFFE, U+FFFF or most control characters; those become #033, as on receipt. */
const escapeMarkup = replacing(/[\0-\x1f&<>"]|\xef\xbf[\xbe\xbf]/, (found) => {
  if (found.length > 1) return REPLACEMENT;
  const code = found.charCodeAt(0);
  return XML_ENTITIES[found] ?? ("\t\n\r".includes(found) ? `&#${code};` : `#${code.toString(8).padStart(3, "0")}`);
});
const escapeXml = (text: Bytes): Bytes => escapeMarkup(validUtf8(text));

function xml(message: Message, permitSlash: boolean): string {
  let text = "<event>";
  for (const [name, value] of recordOf(message, permitSlash)) text += `<${name}>${escapeXml(value)}</${name}>`;
  for (const [name, value] of leavesOf(message.variables, "!")) {
    const content = typeof value === "string" ? value : value instanceof JsonDecimal ? value.text : asBytes(`${value}`);
    text += `<field name="${escapeXml(name)}">${escapeXml(content)}</field>`;
  }
  return `${text}</event>`;
}

const gelfName = replacing(/[^\w.-]/, () => "_");

/** GELF 1.1 wants a host and a short message that are not empty, flat extra fields, and none named _id. */
function gelf(message: Message, permitSlash: boolean): string {
  const { reported } = message;
  const text = textOf(message);
  const fraction = reported.fractionDigits === 0 ? "" : `.${padded(reported.fraction, reported.fractionDigits)}`;
  const record = JsonObject.of([
    ["version", asBytes("1.1")],
    ["host", message.hostname || NIL],
    ["short_message", /^[\t-\r ]*$/.test(text) ? NIL : text],
    ["timestamp", new JsonDecimal(asBytes(reported.wall.unixSeconds + fraction))],
    ["level", message.severity],
  ]);
  const fields = fieldsOf(message, permitSlash).filter(([name]) => name !== "severity");
  for (const [name, value] of [...fields, ...leavesOf(message.variables, "_")]) {
    record.set(asBytes(name === "id" ? "_id_" : `_${gelfName(asBytes(name))}`), value);
  }
  return printJsonAs(record, STRICT);
}

export const WRITERS: Readonly<Record<WriterPart["writer"], Writer>> = {
  separator,
  rfc3164,
  rfc5424,
  cee,
  ceeWithoutText,
  xml,
  gelf,
};
