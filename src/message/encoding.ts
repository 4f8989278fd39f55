/** A message as the body of a record, in format version 1. docs/operations/queues.md has the layout; decoding.ts is the inverse. */
import { JsonDecimal, JsonObject, type JsonValue } from "./json.js";
import { type Message, NIL, type Origin } from "./message.js";
import type { Timestamp } from "./time.js";

/** The bits that say which optional fields follow. */
export const Has = {
  ownMsg: 1,
  appName: 2,
  procId: 4,
  msgId: 8,
  structuredData: 16,
  uuid: 32,
  variables: 64,
  locals: 128,
} as const;

/** The first byte of a variable's value. */
export const Kind = { null: 0, false: 1, true: 2, string: 3, integer: 4, decimal: 5, array: 6, object: 7 } as const;

/** Among the flags: the sender's port ends the body. A reader that does not know the bit passes over the port. */
export const PORT_BIT = 0x8000;
export const TIME_BYTES = 14;
export const ZULU_BIT = 0x80;

const { fromCharCode } = String;

/** Seven bits a byte, the lowest first. */
function count(value: number): string {
  return value < 0x80 ? fromCharCode(value) : fromCharCode((value & 0x7f) | 0x80) + count(value >>> 7);
}

function text(bytes: string): string {
  return count(bytes.length) + bytes;
}

function members(object: JsonObject): string {
  let encoded = count(object.size);
  for (const [key, member] of object.entries()) encoded += text(key) + value(member);
  return encoded;
}

function value(json: JsonValue): string {
  if (json === null || typeof json === "boolean") return count(Kind[`${json}`]);
  if (typeof json !== "object") return count(typeof json === "string" ? Kind.string : Kind.integer) + text(`${json}`);
  if (json instanceof JsonDecimal) return count(Kind.decimal) + text(json.text);
  if (json instanceof JsonObject) return count(Kind.object) + members(json);
  return count(Kind.array) + count(json.length) + json.map(value).join("");
}

function time({ wall, fraction, fractionDigits }: Timestamp): string {
  const { year, offsetMinutes } = wall;
  return fromCharCode(
    year & 0xff,
    (year >> 8) & 0xff,
    wall.month,
    wall.day,
    wall.hour,
    wall.minute,
    wall.second,
    fractionDigits | (wall.zulu ? ZULU_BIT : 0),
    offsetMinutes & 0xff,
    (offsetMinutes >> 8) & 0xff,
    fraction & 0xff,
    (fraction >> 8) & 0xff,
    (fraction >> 16) & 0xff,
    fraction >>> 24,
  );
}

type OptionalFields = { readonly present: number; readonly encoded: string };

const NO_FIELDS: OptionalFields = { present: 0, encoded: "" };

function hasOptionalFields({ appName, procId, msgId, structuredData, uuid, variables, locals }: Message): boolean {
  return (appName ?? procId ?? uuid ?? variables ?? locals) !== undefined || msgId !== NIL || structuredData !== NIL;
}

/** The fields that follow msg, with their bits. */
function optionalFields(message: Message): OptionalFields {
  const { appName, procId, msgId, structuredData, uuid, variables, locals } = message;
  let present = 0;
  let encoded = "";
  const add = (bit: number, field: string): void => {
    present |= bit;
    encoded += field;
  };
  if (appName !== undefined) add(Has.appName, text(appName));
  if (procId !== undefined) add(Has.procId, text(procId));
  if (msgId !== NIL) add(Has.msgId, text(msgId));
  if (structuredData !== NIL) add(Has.structuredData, text(structuredData));
  if (uuid !== undefined) add(Has.uuid, text(uuid));
  if (variables) add(Has.variables, members(variables));
  if (locals) add(Has.locals, members(locals));
  return { present, encoded };
}

/** Gives bodies as strings of bytes: joining a group's and copying them once is cheaper than a copy for each field. */
export class Encoder {
  /** What neighbouring messages mostly share, as last encoded. */
  private received: Timestamp | undefined = undefined;
  private reported: Timestamp | undefined = undefined;
  private origin: Origin | undefined = undefined;
  private sharedPart = "";
  private encodedOrigin = "";

  body(message: Message): string {
    const { msg, raw } = message;
    const { fromPort } = message.origin;
    const flags = fromPort === undefined ? message.flags : message.flags | PORT_BIT;
    const ownMsg = msg.length > raw.length || raw.slice(raw.length - msg.length) !== msg;
    const { present, encoded } = hasOptionalFields(message) ? optionalFields(message) : NO_FIELDS;
    return (
      fromCharCode(message.pri, ownMsg ? present | Has.ownMsg : present, flags & 0xff, flags >> 8) +
      this.sharedPartOf(message) +
      text(message.hostname) +
      text(message.tag) +
      text(raw) +
      (ownMsg ? text(msg) : count(msg.length)) +
      (fromPort === undefined ? encoded : encoded + text(fromPort))
    );
  }

  private sharedPartOf({ received, reported, origin }: Message): string {
    if (origin !== this.origin) {
      this.encodedOrigin = [origin.inputName, origin.fromHost, origin.fromIp].map(text).join("");
    } else if (received === this.received && reported === this.reported) return this.sharedPart;
    const first = time(received);
    this.sharedPart = first + (reported === received ? first : time(reported)) + this.encodedOrigin;
    this.received = received;
    this.reported = reported;
    this.origin = origin;
    return this.sharedPart;
  }
}
