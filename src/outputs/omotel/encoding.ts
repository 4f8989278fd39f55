import type { Bytes } from "../../message/bytes.js";
import type { KeyValue, LogRecord } from "./records.js";

/** What a collector says of a request that it took in part, or with a warning. */
export interface PartialSuccess {
  readonly rejected: number;
  readonly message: string;
}

/** A request is made of records that are encoded singly, so that it can be cut to any size. */
export interface Encoding {
  readonly contentType: string;
  record(record: LogRecord): Bytes;
  /** An ExportLogsServiceRequest. */
  request(resource: readonly KeyValue[], records: readonly Bytes[]): Bytes;
  /** Reads an ExportLogsServiceResponse. Throws if it is none. */
  response(body: Buffer): PartialSuccess;
  /** Reads the text of the Status that comes with a failure. Throws if it is none. */
  status(body: Buffer): string;
}
