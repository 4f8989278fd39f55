/** A message as the body of a record, in format version 1. docs/queues.md has the layout; decoding.ts is the inverse. */
import type { Bytes } from "../../message/bytes.js";
import { JsonDecimal, JsonObject, type JsonValue } from "../../message/json.js";
import { type Message, NIL } from "../../message/message.js";
import type { Timestamp } from "../../message/time.js";
import { msgEndsRaw } from "../footprint.js";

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

export const TIME_BYTES = 14;
export const ZULU_BIT = 0x80;
const MAX_COUNT_BYTES = 5;
/** Up to here a loop is faster than a call into Node. */
const SHORT_TEXT = 24;
const FIRST_CAPACITY = 16_384;

/** A buffer that grows as bodies are added to it. */
export class Encoder {
  buffer = Buffer.allocUnsafeSlow(FIRST_CAPACITY);
  view = new DataView(this.buffer.buffer);
  length = 0;

  /** Adds that many bytes for the caller to fill, and returns their offset. */
  skip(bytes: number): number {
    this.reserve(bytes);
    this.length += bytes;
    return this.length - bytes;
  }

  message(message: Message): void {
    const { origin, appName, procId, msgId, structuredData, uuid, variables, locals } = message;
    const ownMsg = !msgEndsRaw(message);
    const at = this.skip(4);
    this.time(message.received);
    this.time(message.reported);
    this.text(origin.inputName);
    this.text(origin.fromHost);
    this.text(origin.fromIp);
    this.text(message.hostname);
    this.text(message.tag);
    this.text(message.raw);
    if (!ownMsg) this.count(message.msg.length);
    const present =
      this.optional(Has.ownMsg, ownMsg ? message.msg : undefined) |
      this.optional(Has.appName, appName) |
      this.optional(Has.procId, procId) |
      this.optional(Has.msgId, msgId === NIL ? undefined : msgId) |
      this.optional(Has.structuredData, structuredData === NIL ? undefined : structuredData) |
      this.optional(Has.uuid, uuid) |
      (variables ? Has.variables : 0) |
      (locals ? Has.locals : 0);
    if (variables) this.members(variables);
    if (locals) this.members(locals);
    this.view.setUint8(at, message.pri);
    this.view.setUint8(at + 1, present);
    this.view.setUint16(at + 2, message.flags, true);
  }

  private reserve(bytes: number): void {
    if (this.length + bytes <= this.buffer.length) return;
    const larger = Buffer.allocUnsafeSlow(Math.max(this.buffer.length * 2, this.length + bytes));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
    this.view = new DataView(larger.buffer);
  }

  private time({ wall, fraction, fractionDigits }: Timestamp): void {
    const at = this.skip(TIME_BYTES);
    const { view } = this;
    view.setUint16(at, wall.year, true);
    view.setUint8(at + 2, wall.month);
    view.setUint8(at + 3, wall.day);
    view.setUint8(at + 4, wall.hour);
    view.setUint8(at + 5, wall.minute);
    view.setUint8(at + 6, wall.second);
    view.setUint8(at + 7, fractionDigits | (wall.zulu ? ZULU_BIT : 0));
    view.setInt16(at + 8, wall.offsetMinutes, true);
    view.setUint32(at + 10, fraction, true);
  }

  /** Seven bits a byte, the lowest first. */
  private count(value: number): void {
    this.reserve(MAX_COUNT_BYTES);
    let rest = value;
    for (; rest >= 0x80; rest >>>= 7) this.buffer[this.length++] = rest | 0x80;
    this.buffer[this.length++] = rest;
  }

  private text(text: string): void {
    const { length } = text;
    this.count(length);
    const at = this.skip(length);
    const { buffer } = this;
    if (length > SHORT_TEXT) buffer.write(text, at, length, "latin1");
    else for (let index = 0; index < length; index++) buffer[at + index] = text.charCodeAt(index);
  }

  private optional(bit: number, text: Bytes | undefined): number {
    if (text === undefined) return 0;
    this.text(text);
    return bit;
  }

  private members(object: JsonObject): void {
    this.count(object.size);
    for (const [key, value] of object.entries()) {
      this.text(key);
      this.value(value);
    }
  }

  private value(value: JsonValue): void {
    if (value === null || typeof value === "boolean") {
      this.count(Kind[`${value}`]);
    } else if (typeof value !== "object") {
      this.count(typeof value === "string" ? Kind.string : Kind.integer);
      this.text(String(value));
    } else if (value instanceof JsonDecimal) {
      this.count(Kind.decimal);
      this.text(value.text);
    } else if (value instanceof JsonObject) {
      this.count(Kind.object);
      this.members(value);
    } else {
      this.count(Kind.array);
      this.count(value.length);
      for (const item of value) this.value(item);
    }
  }
}
