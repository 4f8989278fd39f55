/** What a waiting message costs in memory, and how it lets go of the receive batch that its text was cut from. */
import { type Bytes, detached } from "../message/bytes.js";
import { JsonDecimal, JsonObject, type JsonValue } from "../message/json.js";
import type { Message } from "../message/message.js";

/** On a 64-bit V8: the object, two timestamps, the headers of its strings and the queue's slots for it. */
const MESSAGE_BYTES = 400;
const OBJECT_BYTES = 240;
const VALUE_BYTES = 64;
/** V8 copies shorter substrings instead of pointing into their source. */
const MIN_SLICE_LENGTH = 13;

/** Copying costs time, so this many pushes may wait as they came. Each keeps about one receive batch alive. */
export const LOOSE_PUSHES = 32;

/** Undefined until it is used, which spares most configs a look-up for each message. */
let companions: WeakMap<Message, Message> | undefined;

/** Says that a message keeps another one alive, so that a queue weighs and compacts both. */
export function accompany(message: Message, companion: Message): void {
  companions ??= new WeakMap();
  companions.set(message, companion);
}

/** Whether `msg` is the end of `raw`, as it is unless a module has changed it. */
export function msgEndsRaw({ raw, msg }: Message): boolean {
  return msg.length <= raw.length && raw.slice(raw.length - msg.length) === msg;
}

/** A weight may be a little off, and comparing all of the text costs more than the rest of the weighing. */
function msgSeemsToEndRaw({ raw, msg }: Message): boolean {
  const start = raw.length - msg.length;
  const middle = msg.length >> 1;
  if (msg.length === 0 || start < 0) return start >= 0;
  return raw.charCodeAt(start) === msg.charCodeAt(0) && raw.charCodeAt(start + middle) === msg.charCodeAt(middle);
}

function weighValue(value: JsonValue | undefined): number {
  if (value === undefined) return 0;
  if (typeof value === "string") return VALUE_BYTES + value.length;
  if (Array.isArray(value)) return value.reduce((sum: number, item) => sum + weighValue(item), VALUE_BYTES);
  if (!(value instanceof JsonObject)) return VALUE_BYTES;
  let bytes = OBJECT_BYTES;
  for (const [key, member] of value.entries()) bytes += VALUE_BYTES + key.length + weighValue(member);
  return bytes;
}

/** The bytes of heap that a compacted message holds. */
export function weigh(message: Message): number {
  const ownMsg = msgSeemsToEndRaw(message) ? 0 : message.msg.length;
  const text = message.raw.length + message.structuredData.length + ownMsg;
  const companion = companions?.get(message);
  const trees = weighValue(message.variables) + weighValue(message.locals);
  return MESSAGE_BYTES + text + trees + (companion ? OBJECT_BYTES + weigh(companion) : 0);
}

function own(text: Bytes): Bytes {
  return text.length < MIN_SLICE_LENGTH ? text : detached(text);
}

function ownValue(value: JsonValue): JsonValue {
  if (typeof value === "string") return own(value);
  if (Array.isArray(value)) return value.map(ownValue);
  if (value instanceof JsonDecimal) return new JsonDecimal(own(value.text));
  return value instanceof JsonObject ? ownTree(value) : value;
}

function ownTree(tree: JsonObject): JsonObject {
  const copy = new JsonObject();
  for (const [key, value] of tree.entries()) copy.set(own(key), ownValue(value));
  return copy;
}

/** Gives the message its own copy of all its text, in place. */
export function compact(message: Message): void {
  const raw = own(message.raw);
  message.msg = msgEndsRaw(message) ? raw.slice(raw.length - message.msg.length) : own(message.msg);
  message.raw = raw;
  if (message.hostname !== message.origin.fromHost) message.hostname = own(message.hostname);
  message.tag = own(message.tag);
  message.msgId = own(message.msgId);
  message.structuredData = own(message.structuredData);
  message.appName &&= own(message.appName);
  message.procId &&= own(message.procId);
  message.programName &&= own(message.programName);
  message.variables &&= ownTree(message.variables);
  message.locals &&= ownTree(message.locals);
  const companion = companions?.get(message);
  if (companion) compact(companion);
}
