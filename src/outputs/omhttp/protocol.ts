import { asBytes, type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Output, OutputContext } from "../../module/output.js";
import type { ClientOptions } from "../http/client.js";
import { type Reply, wantsTls } from "../http/exchange.js";
import { type Header, headerOptions } from "../http/headers.js";
import { HttpOutput, type Protocol } from "../http/output.js";
import { templateOf } from "../http/parameters.js";
import { escapeComponent, escapeUnprintable, jsonFault, pathFault, recordRenderer } from "../http/text.js";
import { credentialFinder } from "./credentials.js";
import { FORMATS, type Format } from "./formats.js";
import { DistinctTimes, lokiStream, MAX_PUSH_BYTES, PUSH_PATH } from "./loki.js";
import { MAX_REPLY_BYTES, type Values } from "./parameters.js";
import { profileRenderer, withProfile } from "./profiles.js";

/** The statuses that blame what was sent. Any other that is no success blames the server or the config. */
const REFUSALS = [400, 409, 413, 414, 422];
/** The statuses that a server may give for one path, while it takes what is posted to others. */
const PATH_FAULTS = [403, 404, 405, 410, 423];

function absolute(path: Bytes): string {
  return `/${escapeUnprintable(path).replace(/^\//, "")}`;
}

/** A value may name several levels of the path, but cannot leave its place or begin a query. */
function escapePathValue(value: Bytes): Bytes {
  const levels = value.split("/");
  return levels.some((level) => /^\.\.?$/.test(level))
    ? escapeComponent(value)
    : asBytes(levels.map(escapeComponent).join("/"));
}

function pathRenderer({ restPath = "", dynRestPath }: Values, context: OutputContext) {
  if (!dynRestPath) return undefined;
  const { render } = context.template(restPath, { escape: escapePathValue });
  return (message: Message): string => absolute(render(message));
}

function recordMaker(values: Values, format: Format, context: OutputContext): Protocol["recordOf"] {
  const render = profileRenderer(values) ?? recordRenderer(context, templateOf(values), format === FORMATS.newline);
  const makesStreams = format === FORMATS.lokirest && values.template === undefined;
  const renderPath = pathRenderer(values, context);
  const fixedPath = absolute(encodeUtf8(values.restPath ?? ""));
  return (message: Message) => {
    const path = renderPath?.(message) ?? fixedPath;
    const text = makesStreams ? lokiStream(message, render(message)) : render(message);
    return { path, text, fault: (renderPath && pathFault(path)) ?? (format.isJson ? jsonFault(text) : undefined) };
  };
}

function clientOptions(values: Values, format: Format, context: OutputContext): ClientOptions {
  const { account } = context;
  const {
    httpHeaderKey: key,
    httpHeaderValue = "",
    httpHeaders = [],
    httpRetryCodes,
    checkPath,
    restPath = "",
  } = values;
  const added: Header[] = key === undefined ? [...httpHeaders] : [[key, httpHeaderValue], ...httpHeaders];
  const { headers, secrets } = headerOptions(values.httpContentType ?? format.contentType, added);
  const queryValues = [restPath, checkPath].flatMap((path) => path?.match(/(?<==)[^&]+/g) ?? []);
  return {
    headers,
    hasCredentials: credentialFinder(values, added, context),
    secrets: [...secrets, ...queryValues],
    timeoutMs: values.restPathTimeout,
    checkPath: checkPath === undefined ? undefined : absolute(encodeUtf8(checkPath)),
    isOutage: (reply) =>
      !isSuccess(reply, values) &&
      (!REFUSALS.includes(reply.status) || httpRetryCodes?.includes(reply.status) || wantsTls(reply)),
    blamesDestination: ({ status }) => values.dynRestPath && PATH_FAULTS.includes(status),
    onRequest(reply) {
      account.count("request.count");
      account.count(reply ? "request.success" : "request.fail");
      if (reply) account.count(reply.status < 300 ? "request.status.success" : "request.status.fail");
    },
  };
}

function isSuccess({ status }: Reply, { httpIgnorableCodes = [] }: Values): boolean {
  return (status >= 200 && status < 300) || httpIgnorableCodes.includes(status);
}

export function createOutput(given: Values, context: OutputContext): Output {
  const values = withProfile(given);
  const { account } = context;
  const format: Format = FORMATS[values.batch ? values["batch.format"] : "single"];
  const isLoki = format === FORMATS.lokirest || values.restPath?.includes(PUSH_PATH);
  const times = isLoki ? new DistinctTimes() : undefined;
  const recordOf = recordMaker(values, format, context);
  const renderPath = pathRenderer(values, context);
  const protocol: Protocol = {
    maxRecords: values.batch ? values["batch.maxSize"] : 1,
    maxBytes: Math.min(values["batch.maxBytes"], isLoki ? MAX_PUSH_BYTES : Number.POSITIVE_INFINITY),
    separatorBytes: format.separatorBytes,
    // A query often differs for each message, and records for one path must keep their order.
    destinationOf: renderPath && ((message) => renderPath(message).replace(/\?.*/s, "")),
    recordOf: times ? (message) => times.apply(recordOf(message)) : recordOf,
    bodyOf: format.join,
    maxReplyBytes: () => Math.min(values.replyMaxBytes || MAX_REPLY_BYTES, MAX_REPLY_BYTES),
    refuses: (answer) => !isSuccess(answer, values),
    verdictsOf: () => [],
    errorFields: (status, message) => ({ response: { status, message } }),
    onBatch({ submitted, delivered, rejected, retried }) {
      account.count("messages.submitted", submitted);
      account.count("messages.success", delivered);
      account.count("messages.fail", rejected + retried);
      account.count("messages.retry", retried);
    },
  };
  return new HttpOutput(protocol, clientOptions(values, format, context), values, context);
}
