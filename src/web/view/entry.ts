/** Turns messages into what the page shows. The JSON is built from bytes, and the browser decodes it as UTF-8. */
import { asBytes, type Bytes, decodeUtf8, encodeUtf8 } from "../../message/bytes.js";
import { programNameOf } from "../../message/derived.js";
import { JsonObject, type JsonValue } from "../../message/json.js";
import { textOfJson } from "../../message/json-text.js";
import { Flag, type Message, NIL } from "../../message/message.js";
import type { Entry, Field } from "../protocol.js";

const MAX_NAME_BYTES = 200;
const MAX_TEXT_BYTES = 16_384;
/** For all the variables of a message together. */
const MAX_VARIABLE_BYTES = 16_384;
/** Charged for each variable, so that there are a few hundred at most. */
const FIELD_OVERHEAD_BYTES = 32;

const METADATA = asBytes("metadata");

export function metadataOf({ variables }: Message, name: string): Bytes | undefined {
  const metadata = variables?.get(METADATA);
  const value = metadata instanceof JsonObject ? metadata.get(asBytes(name)) : undefined;
  return typeof value === "string" && value !== "" ? value : undefined;
}

/** A message's place in the tree. */
export interface Place {
  readonly source: Bytes;
  readonly stream: Bytes;
}

function cut(text: Bytes, maxBytes: number): Bytes {
  return text.length <= maxBytes ? text : asBytes(`${text.slice(0, maxBytes)} [${text.length - maxBytes} more bytes]`);
}

/** Names that differ only in invalid bytes look the same in the browser, so they are one name here too. */
function nameOf(text: Bytes): Bytes {
  return encodeUtf8(decodeUtf8(text.slice(0, MAX_NAME_BYTES))) || NIL;
}

export interface Style {
  readonly permitSlash: boolean;
  /** The text of a row, if it is not the message's own. */
  readonly render: ((message: Message) => Bytes) | undefined;
}

export function placeOf(message: Message, { permitSlash }: Style): Place {
  const source = metadataOf(message, "source") ?? metadataOf(message, "port") ?? metadataOf(message, "filename");
  const stream = metadataOf(message, "stream") ?? (programNameOf(message, permitSlash) || message.origin.inputName);
  return { source: nameOf(source ?? message.hostname), stream: nameOf(stream) };
}

function variableFields({ variables, locals, attested }: Message): Field[] {
  const fields: Field[] = [];
  let room = MAX_VARIABLE_BYTES;
  const add = (name: string, value: JsonValue): void => {
    if (room <= 0) return;
    room -= name.length + FIELD_OVERHEAD_BYTES;
    if (value instanceof JsonObject && value.size > 0) {
      for (const [key, member] of value.entries()) add(`${name}!${cut(key, MAX_NAME_BYTES)}`, member);
      return;
    }
    const text = cut(value === null ? asBytes("null") : textOfJson(value), Math.max(room, MAX_NAME_BYTES));
    room -= text.length;
    fields.push([name, text]);
  };
  for (const [key, value] of variables?.entries() ?? []) {
    if (attested?.get(key) !== value) add(`$!${cut(key, MAX_NAME_BYTES)}`, value);
  }
  for (const [key, value] of locals?.entries() ?? []) add(`$.${cut(key, MAX_NAME_BYTES)}`, value);
  if (room <= 0) fields.push(["...", "further variables are left out"]);
  return fields;
}

function fieldsOf(message: Message): Field[] {
  const { origin } = message;
  const fields: Field[] = [];
  const add = (name: string, value: Bytes | undefined, maxBytes = MAX_NAME_BYTES): void => {
    if (value && value !== NIL) fields.push([name, cut(value, maxBytes)]);
  };
  add("timereported", message.reported.rfc3339);
  add("hostname", message.hostname);
  add("inputname", origin.inputName);
  add("fromhost", origin.fromHost);
  add("fromhost-ip", origin.fromIp);
  add("app-name", message.appName);
  add("procid", message.procId);
  add("msgid", message.msgId);
  add("structured-data", message.structuredData, MAX_TEXT_BYTES);
  if (message.flags & Flag.truncated) fields.push(["truncated", "at the size limit"]);
  return message.variables || message.locals ? [...fields, ...variableFields(message)] : fields;
}

function textOf(message: Message, { render }: Style): Bytes {
  if (render === undefined) return message.msg.startsWith(" ") ? message.msg.slice(1) : message.msg;
  const text = render(message);
  return text.endsWith("\n") ? text.slice(0, -1) : text;
}

/** The result is a string of its own, which keeps no batch alive. */
export function encodeEntry(id: number, message: Message, { source, stream }: Place, style: Style): Bytes {
  const entry: Entry = [
    id,
    Math.floor(message.received.unixMs),
    message.pri,
    source,
    stream,
    cut(message.tag, MAX_NAME_BYTES),
    cut(textOf(message, style), MAX_TEXT_BYTES),
    fieldsOf(message),
    [...(message.attested?.entries() ?? [])].map(([name, value]) => [name, textOfJson(value)]),
  ];
  return asBytes(JSON.stringify(entry));
}
