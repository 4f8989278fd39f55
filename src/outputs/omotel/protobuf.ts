/** OTLP's binary form. The numbers of the fields are those of opentelemetry-proto, version 1. */
import { asBytes, type Bytes, bytesOf } from "../../message/bytes.js";
import type { Encoding } from "./encoding.js";
import { type KeyValue, SCOPE } from "./records.js";

const Wire = { varint: 0, fixed64: 1, delimited: 2, fixed32: 5 } as const;
const AnyValue = { string: 1, bool: 2, int: 3, double: 4 } as const;
const Pair = { key: 1, value: 2 } as const;
const Log = {
  time: 1,
  severity: 2,
  severityText: 3,
  body: 5,
  attributes: 6,
  flags: 8,
  traceId: 9,
  spanId: 10,
  observed: 11,
} as const;
const Request = { resourceLogs: 1 } as const;
const ResourceLogs = { resource: 1, scopeLogs: 2 } as const;
const Resource = { attributes: 1 } as const;
const ScopeLogs = { scope: 1, logRecords: 2 } as const;
const Scope = { name: 1, version: 2 } as const;
const Response = { partialSuccess: 1 } as const;
const Partial = { rejected: 1, message: 2 } as const;
const Status = { message: 2 } as const;

const scratch = Buffer.alloc(8);

function varint(value: number): string {
  if (value >= 0 && value < 128) return String.fromCharCode(value);
  let text = "";
  let rest = BigInt.asUintN(64, BigInt(value));
  for (; rest >= 128n; rest >>= 7n) text += String.fromCharCode(Number(rest & 127n) | 128);
  return text + String.fromCharCode(Number(rest));
}

const tag = (field: number, wire: number): string => varint((field << 3) | wire);
const integer = (field: number, value: number): string => tag(field, Wire.varint) + varint(value);
const delimited = (field: number, bytes: string): string => tag(field, Wire.delimited) + varint(bytes.length) + bytes;
/** Takes the number that was just written to `scratch`. */
const fixed = (field: number, length: number): string =>
  tag(field, length === 8 ? Wire.fixed64 : Wire.fixed32) + bytesOf(scratch, 0, length);

function id(field: number, hex: Bytes | undefined): string {
  return hex === undefined ? "" : delimited(field, bytesOf(Buffer.from(hex, "hex")));
}

function anyValue(value: KeyValue[1]): string {
  if (typeof value === "string") return delimited(AnyValue.string, value);
  if (typeof value === "boolean") return integer(AnyValue.bool, Number(value));
  return Number.isSafeInteger(value)
    ? integer(AnyValue.int, value)
    : fixed(AnyValue.double, scratch.writeDoubleLE(value));
}

function keyValues(field: number, attributes: readonly KeyValue[]): string {
  return attributes
    .map(([key, value]) => delimited(field, delimited(Pair.key, key) + delimited(Pair.value, anyValue(value))))
    .join("");
}

/** The last value of each field of a message. Throws if the bytes are no message. */
function fieldsOf(message: Buffer | number | undefined): Map<number, Buffer | number> {
  const fields = new Map<number, Buffer | number>();
  if (typeof message !== "object") return fields;
  let at = 0;
  const readVarint = (): number => {
    let value = 0;
    for (let weight = 1; weight < 2 ** 70; weight *= 128) {
      const byte = message.readUInt8(at++);
      value += (byte & 127) * weight;
      if (byte < 128) return value;
    }
    throw new Error("a number is too long");
  };
  const take = (length: number): Buffer => {
    at += length;
    if (at > message.length) throw new Error("a field is cut off");
    return message.subarray(at - length, at);
  };
  while (at < message.length) {
    const key = readVarint();
    const [field, wire] = [Math.floor(key / 8), key % 8];
    if (wire === Wire.varint) fields.set(field, readVarint());
    else if (wire === Wire.delimited) fields.set(field, take(readVarint()));
    else if (wire === Wire.fixed64 || wire === Wire.fixed32) take(wire === Wire.fixed64 ? 8 : 4);
    else throw new Error("a field has an unknown type");
  }
  return fields;
}

export const PROTOBUF_ENCODING: Encoding = {
  contentType: "application/x-protobuf",
  record(record) {
    const fields = [
      fixed(Log.time, scratch.writeBigUInt64LE(record.timeNs)),
      integer(Log.severity, record.severityNumber),
      delimited(Log.severityText, record.severityText),
      delimited(Log.body, anyValue(record.body)),
      keyValues(Log.attributes, record.attributes),
      record.flags === undefined ? "" : fixed(Log.flags, scratch.writeUInt32LE(record.flags)),
      id(Log.traceId, record.traceId),
      id(Log.spanId, record.spanId),
      fixed(Log.observed, scratch.writeBigUInt64LE(record.observedTimeNs)),
    ];
    return asBytes(delimited(ScopeLogs.logRecords, fields.join("")));
  },
  request(attributes, records) {
    const resource = delimited(ResourceLogs.resource, keyValues(Resource.attributes, attributes));
    const scope = delimited(
      ScopeLogs.scope,
      delimited(Scope.name, SCOPE.name) + delimited(Scope.version, SCOPE.version),
    );
    return asBytes(
      delimited(Request.resourceLogs, resource + delimited(ResourceLogs.scopeLogs, scope + records.join(""))),
    );
  },
  response(body) {
    const partial = fieldsOf(fieldsOf(body).get(Response.partialSuccess));
    return {
      rejected: Number(partial.get(Partial.rejected) ?? 0),
      message: String(partial.get(Partial.message) ?? ""),
    };
  },
  status: (body) => String(fieldsOf(body).get(Status.message) ?? ""),
};
