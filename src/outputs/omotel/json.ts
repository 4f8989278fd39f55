/** OTLP's JSON: ids in hex, and integers of 64 bits as strings. JSON.stringify takes bytes and gives bytes. */
import { asBytes } from "../../message/bytes.js";
import type { Encoding } from "./encoding.js";
import { type KeyValue, SCOPE } from "./records.js";

interface Response {
  readonly partialSuccess?: { readonly rejectedLogRecords?: unknown; readonly errorMessage?: unknown } | null;
}

function anyValue(value: KeyValue[1]): object {
  if (typeof value === "string") return { stringValue: value };
  if (typeof value === "boolean") return { boolValue: value };
  return Number.isSafeInteger(value) ? { intValue: String(value) } : { doubleValue: value };
}

function keyValues(attributes: readonly KeyValue[]): object[] {
  return attributes.map(([key, value]) => ({ key, value: anyValue(value) }));
}

export const JSON_ENCODING: Encoding = {
  contentType: "application/json",
  record: (record) =>
    asBytes(
      JSON.stringify({
        timeUnixNano: String(record.timeNs),
        observedTimeUnixNano: String(record.observedTimeNs),
        severityNumber: record.severityNumber,
        severityText: record.severityText,
        body: anyValue(record.body),
        attributes: keyValues(record.attributes),
        flags: record.flags,
        traceId: record.traceId,
        spanId: record.spanId,
      }),
    ),
  request(attributes, records) {
    const resource = JSON.stringify({ attributes: keyValues(attributes) });
    const scopeLogs = `{"scope":${JSON.stringify(SCOPE)},"logRecords":[${records.join(",")}]}`;
    return asBytes(`{"resourceLogs":[{"resource":${resource},"scopeLogs":[${scopeLogs}]}]}`);
  },
  response(body) {
    const { rejectedLogRecords, errorMessage } = (JSON.parse(body.toString()) as Response).partialSuccess ?? {};
    return { rejected: Number(rejectedLogRecords ?? 0), message: String(errorMessage ?? "") };
  },
  status: (body) => String((JSON.parse(body.toString()) as { message?: unknown }).message ?? body),
};
