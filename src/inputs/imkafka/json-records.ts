import { asBytes, type Bytes } from "../../message/bytes.js";
import { JsonObject } from "../../message/json.js";
import { parseJson, printCompactJson } from "../../message/json-text.js";
import type { Timestamp } from "../../message/time.js";
import { parseRfc3339 } from "../../message/time-parsing.js";

export interface JsonRecord {
  readonly text: Bytes;
  readonly time: Timestamp | undefined;
}

/** The elements of `{"records":[...]}`, as Azure Event Hubs sends it. Any other text is one record. */
export function splitRecords(text: Bytes): JsonRecord[] {
  const whole = parseJson(text);
  const records = whole instanceof JsonObject ? whole.get(asBytes("records")) : undefined;
  if (!Array.isArray(records) || records.length === 0) return [{ text, time: undefined }];
  return records.map((record) => {
    const time = record instanceof JsonObject ? record.get(asBytes("time")) : undefined;
    return { text: printCompactJson(record), time: typeof time === "string" ? parseRfc3339(time, 0)?.time : undefined };
  });
}
