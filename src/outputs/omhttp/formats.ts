/** The ways to join records into the body of a request. */
import { asBytes, type Bytes } from "../../message/bytes.js";

export interface Format {
  readonly contentType: string;
  /** Whether each record must be a JSON value. */
  readonly isJson: boolean;
  readonly separatorBytes: number;
  join(texts: readonly Bytes[]): Bytes;
}

const JSON_TYPE = "application/json; charset=utf-8";

function jsonList(opening: string, closing: string, contentType = JSON_TYPE): Format {
  return {
    contentType,
    isJson: true,
    separatorBytes: 1,
    join: (texts) => asBytes(opening + texts.join(",") + closing),
  };
}

const lines = (texts: readonly Bytes[]): Bytes => asBytes(texts.join("\n"));
const kafkaRecords = jsonList('{"records":[', "]}", "application/vnd.kafka.v1+json");

export const FORMATS = {
  single: { contentType: JSON_TYPE, isJson: false, separatorBytes: 0, join: lines },
  newline: { contentType: "text/plain", isJson: false, separatorBytes: 1, join: lines },
  jsonarray: jsonList("[", "]"),
  lokirest: jsonList('{"streams":[', "]}"),
  kafkarest: {
    ...kafkaRecords,
    separatorBytes: '{"value":},'.length,
    join: (texts) => kafkaRecords.join(texts.map((text) => asBytes(`{"value":${text}}`))),
  },
} satisfies Record<string, Format>;
