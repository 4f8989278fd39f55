import { type Bytes, bytesOf, detached, EMPTY } from "./bytes.js";
import { Has, Kind, PORT_BIT, TIME_BYTES, ZULU_BIT } from "./encoding.js";
import { JsonDecimal, JsonObject, type JsonValue } from "./json.js";
import { Message, type Origin } from "./message.js";
import { Timestamp, WallSecond } from "./time.js";

/** Reads times. Neighbouring records mostly share their second, and with it the formatted text. */
class TimeDecoder {
  private date = -1;
  private clock = -1;
  private wall = WallSecond.at(0, 0);

  read(view: DataView, at: number): Timestamp {
    const date = view.getInt32(at, true);
    const clock = view.getInt32(at + 4, true);
    const offsetMinutes = view.getInt16(at + 8, true);
    const precision = clock >>> 24;
    if (date !== this.date || clock !== this.clock || offsetMinutes !== this.wall.offsetMinutes) {
      const byte = (index: number): number => view.getUint8(at + index);
      const zulu = (precision & ZULU_BIT) !== 0;
      this.wall = new WallSecond(date & 0xffff, byte(2), byte(3), byte(4), byte(5), byte(6), offsetMinutes, zulu);
      this.date = date;
      this.clock = clock;
    }
    return new Timestamp(this.wall, view.getUint32(at + 10, true), precision & ~ZULU_BIT);
  }
}

/** Turns the bodies of records back into messages. It trusts them, so those from a disk are checked first. */
export class Decoder {
  private readonly view: DataView;
  /** The whole buffer, decoded once; the fields are slices of it. */
  private readonly all: Bytes;
  private at = 0;
  private origin: Origin = { inputName: EMPTY, fromHost: EMPTY, fromIp: EMPTY };
  private readonly received = new TimeDecoder();
  private readonly reported = new TimeDecoder();

  constructor(buffer: Buffer) {
    this.view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
    this.all = bytesOf(buffer);
  }

  /** The record that begins so many bytes after the last one. */
  next(gap: number): Message {
    return this.message(this.at + gap);
  }

  message(start: number): Message {
    const { view } = this;
    const present = view.getUint8(start + 1);
    this.at = start + 4 + 2 * TIME_BYTES;
    const origin = this.readOrigin();
    const hostname = this.text();
    const tag = this.text();
    const raw = this.text();
    const message = new Message(raw, origin, this.received.read(view, start + 4));
    message.pri = view.getUint8(start);
    const flags = view.getUint16(start + 2, true);
    message.flags = flags & ~PORT_BIT;
    message.reported = this.reported.read(view, start + 4 + TIME_BYTES);
    message.hostname = hostname;
    message.tag = tag;
    message.msg = present & Has.ownMsg ? this.text() : raw.slice(raw.length - this.count());
    if (present & Has.appName) message.appName = this.text();
    if (present & Has.procId) message.procId = this.text();
    if (present & Has.msgId) message.msgId = this.text();
    if (present & Has.structuredData) message.structuredData = this.text();
    if (present & Has.uuid) message.uuid = this.text();
    if (present & Has.variables) message.variables = this.members();
    if (present & Has.locals) message.locals = this.members();
    if (flags & PORT_BIT) message.origin = this.withPort(origin);
    return message;
  }

  private readOrigin(): Origin {
    const inputName = this.text();
    const fromHost = this.text();
    const fromIp = this.text();
    const last = this.origin;
    if (inputName !== last.inputName || fromHost !== last.fromHost || fromIp !== last.fromIp) {
      this.origin = { inputName: detached(inputName), fromHost: detached(fromHost), fromIp: detached(fromIp) };
    }
    return this.origin;
  }

  /** The bit may be set with no port after it: an older version copies the flags between spools, but not the port. */
  private withPort(origin: Origin): Origin {
    const fromPort = this.all.slice(this.at + 1, this.at + 1 + this.all.charCodeAt(this.at));
    return /^\d{1,5}$/.test(fromPort) ? { ...origin, fromPort: this.text() } : origin;
  }

  private count(): number {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = this.view.getUint8(this.at++);
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
  }

  private text(): Bytes {
    const length = this.count();
    this.at += length;
    return this.all.slice(this.at - length, this.at);
  }

  private members(): JsonObject {
    const object = new JsonObject();
    for (let left = this.count(); left > 0; left--) object.set(this.text(), this.value());
    return object;
  }

  private value(): JsonValue {
    const kind = this.count();
    switch (kind) {
      case Kind.string:
        return this.text();
      case Kind.integer: {
        const digits = this.text();
        return Number.isSafeInteger(Number(digits)) || !/^-?\d+$/.test(digits) ? Number(digits) : BigInt(digits);
      }
      case Kind.decimal:
        return new JsonDecimal(this.text());
      case Kind.array:
        return Array.from({ length: this.count() }, () => this.value());
      case Kind.object:
        return this.members();
      default:
        return kind === Kind.null ? null : kind === Kind.true;
    }
  }
}
