/** What the answers of a collector mean. */

import type { Output, OutputContext } from "../../module/output.js";
import type { Account } from "../../stats/account.js";
import type { ClientOptions } from "../http/client.js";
import { type Reply, wantsTls } from "../http/exchange.js";
import { type Header, headerOptions, headerValue } from "../http/headers.js";
import { HttpOutput, type Protocol, type Verdict } from "../http/output.js";
import { Status } from "../http/statuses.js";
import { excerpt } from "../shared/excerpt.js";
import type { Encoding, PartialSuccess } from "./encoding.js";
import { JSON_ENCODING } from "./json.js";
import type { Values } from "./parameters.js";
import { PROTOBUF_ENCODING } from "./protobuf.js";
import { recordMaker, resourceMaker } from "./records.js";
import { settingsOf, withVariables } from "./settings.js";

/**
 * The statuses that blame the records. Any other that is no success blames the collector, the login or the address.
 * OTLP would give up on most of those too, but then an expired token would cost logs.
 */
const REFUSALS = [400, 409, 413, 422];
const MAX_REPLY_BYTES = 64 * 1024;

/**
 * Undefined if the body is empty or unreadable. That is no failure, as the status has said that the records arrived.
 */
function partialSuccessOf({ body }: Reply, encoding: Encoding): PartialSuccess | undefined {
  try {
    return body.length === 0 ? undefined : encoding.response(body);
  } catch {
    return undefined;
  }
}

/** The text of a failure. The collector encodes it, but a proxy in front of it answers in plain text. */
function failureText({ body, text }: Reply, encoding: Encoding): string {
  try {
    return encoding.status(body) || text;
  } catch {
    return text;
  }
}

function countRequest(account: Account, reply: Reply | undefined, isOutage: boolean): void {
  account.count("batches.submitted");
  account.count(`batches.${!reply || isOutage ? "retried" : reply.status < 300 ? "success" : "dropped"}`);
  if (!reply) return;
  account.count("http.request.latency.ms", Math.round(reply.elapsedMs));
  if (reply.status >= 400) account.count(`http.status.${reply.status < 500 ? 4 : 5}xx`);
}

export function createOutput(values: Values, context: OutputContext): Output {
  const { account } = context;
  const { http, path, timeoutMs, ...settings } = settingsOf(values);
  const encoding = settings.protocol === "http/json" ? JSON_ENCODING : PROTOBUF_ENCODING;
  const [recordOf, resourceOf] = [recordMaker(values, context), resourceMaker(values, context)];
  const token = values.bearer_token && headerValue(withVariables(values.bearer_token));
  const added: readonly Header[] = token
    ? [...settings.headers.filter(([name]) => name !== "authorization"), ["authorization", `Bearer ${token}`]]
    : settings.headers;
  const { headers, secrets } = headerOptions(encoding.contentType, added);
  const refusals = REFUSALS.filter((status) => !values.httpRetryCodes?.includes(status));
  const isOutage = (reply: Reply): boolean =>
    (reply.status >= 300 && !refusals.includes(reply.status)) || wantsTls(reply);

  const verdictsOf = (reply: Reply, records: number): Verdict[] => {
    if (reply.status >= 400) {
      const reason = [`HTTP ${reply.status}`, failureText(reply, encoding)].filter(Boolean).join(": ");
      return Array<Verdict>(records).fill({ fate: "rejected", reason });
    }
    const { rejected = 0, message = "" } = partialSuccessOf(reply, encoding) ?? {};
    const count = rejected >= 1 ? Math.min(Math.floor(rejected), records) : 0;
    if (count === 0 && message) account.notice("collector", `the collector warns: ${excerpt(message, secrets)}`);
    // The first records stand for those that were rejected, so that the counts are right.
    const which = count < records ? ", and does not say which" : "";
    const reason = `the collector rejected ${count} of ${records} records${which}${message && `: ${message}`}`;
    return Array<Verdict>(count).fill({ fate: "rejected", reason });
  };
  const protocol: Protocol = {
    maxRecords: values["batch.max_items"] || Number.POSITIVE_INFINITY,
    maxBytes: values["batch.max_bytes"] || Number.POSITIVE_INFINITY,
    separatorBytes: 1,
    destinationOf: undefined,
    recordOf: (message) => ({ path, text: encoding.record(recordOf(message)), host: message.hostname }),
    bodyOf(texts, hosts = []) {
      return encoding.request(resourceOf(hosts.every((host) => host === hosts[0]) ? hosts[0] : undefined), texts);
    },
    maxReplyBytes: () => MAX_REPLY_BYTES,
    refuses: ({ status }) => status === Status.tooLarge,
    verdictsOf,
    errorFields: () => ({}),
    onBatch: ({ delivered }) => account.count("records.sent", delivered),
  };
  const client: ClientOptions = {
    headers,
    secrets,
    timeoutMs,
    isOutage,
    blamesDestination: () => false,
    textOf: (reply) => failureText(reply, encoding),
    onRequest: (reply) => countRequest(account, reply, reply !== undefined && isOutage(reply)),
  };
  const maxPauseMs = values["retry.max.ms"];
  const output = new HttpOutput(protocol, client, http, context);
  return maxPauseMs ? Object.assign(output, { maxRetrySeconds: Math.ceil(maxPauseMs / 1000) }) : output;
}
