import { asBytes } from "../../message/bytes.js";
import type { Output, OutputContext } from "../../module/output.js";
import type { ClientOptions } from "../http/client.js";
import { HttpOutput, type Protocol } from "../http/output.js";
import { Status } from "../http/statuses.js";
import type { Values } from "./parameters.js";
import { indexReader, recordMaker } from "./records.js";
import { Replies } from "./replies.js";

/** An answer has an item for each document, and an item's error may quote the document at each level of its causes. */
const REPLY_BYTES = { base: 2 ** 20, perDocument: 4096, perByteSent: 4 };

export function createOutput(values: Values, context: OutputContext): Output {
  const { account } = context;
  const { bulkMode, apiKey } = values;
  const replies = new Replies(values, account);
  const protocol: Protocol = {
    maxRecords: bulkMode ? Number.POSITIVE_INFINITY : 1,
    maxBytes: values.maxBytes,
    separatorBytes: 0,
    destinationOf: values.dynSearchIndex ? indexReader(values, context) : undefined,
    recordOf: recordMaker(values, context),
    bodyOf: (texts) => asBytes(texts.join("")),
    maxReplyBytes: (records, bytes) =>
      REPLY_BYTES.base + records * REPLY_BYTES.perDocument + bytes * REPLY_BYTES.perByteSent,
    refuses: ({ status }) => status >= 300 && (bulkMode || status > Status.conflict),
    verdictsOf: (answer, records) => (bulkMode ? replies.ofBulk(answer, records) : [replies.ofDocument(answer)]),
    errorFields: (_status, error) => ({ reply: { error } }),
    onBatch({ submitted, retried }) {
      account.count("submitted", submitted);
      account.count("fail.http", retried);
    },
  };
  const client: ClientOptions = {
    headers: {
      "content-type": bulkMode ? "application/x-ndjson" : "application/json",
      ...(apiKey && { authorization: `ApiKey ${apiKey}` }),
    },
    secrets: apiKey ? [apiKey] : [],
    timeoutMs: values.indexTimeout,
    isOutage: (reply) => replies.isOutage(reply),
    blamesDestination: (reply) => replies.isOutageOfIndex(reply),
    onRequest(reply) {
      if (!reply) account.count("fail.httprequests");
      else if (reply.status >= 300) account.count("fail.es");
    },
  };
  return new HttpOutput(protocol, client, values, context);
}
