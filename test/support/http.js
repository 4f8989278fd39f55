import { once } from "node:events";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { buffer } from "node:stream/consumers";
import { gunzipSync } from "node:zlib";

/**
 * A web server on loopback that keeps its requests. `server.answer(request, response)` gives [status, body, headers],
 * or nothing if it has dealt with the response itself. A body that is neither text nor bytes is sent as JSON.
 */
export async function startWebServer(t, answer = () => [204], tls = undefined) {
  const server = { requests: [], answer };
  const listener = async (incoming, response) => {
    const raw = await buffer(incoming).catch(() => undefined);
    if (raw === undefined) return;
    const { method, url, headers, socket } = incoming;
    const bytes = headers["content-encoding"] === "gzip" ? gunzipSync(raw) : raw;
    const isBinary = headers["content-type"] === "application/x-protobuf";
    const body = isBinary ? bytes : new TextDecoder("utf-8", { fatal: true }).decode(bytes);
    const request = { method, url, headers, body, clientPort: socket.remotePort, atMs: performance.now() };
    server.requests.push(request);
    [request.status, request.reply, request.replyHeaders] = server.answer(request, response) ?? [];
    const { status, reply = "", replyHeaders } = request;
    const isReady = typeof reply === "string" || reply instanceof Uint8Array;
    if (status) response.writeHead(status, replyHeaders).end(isReady ? reply : JSON.stringify(reply));
  };
  const http = tls ? createSecureServer(tls, listener) : createServer(listener);
  http.keepAliveTimeout = 0;
  await once(http.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => http.close().closeAllConnections());
  const { port } = http.address();
  return Object.assign(server, {
    port,
    address: `127.0.0.1:${port}`,
    /** The bodies of the posts that succeeded. */
    accepted: () =>
      server.requests.filter(({ method, status }) => method === "POST" && status < 300).map(({ body }) => body),
  });
}

export function failure(status, type, reason) {
  return { status, error: { type, reason } };
}

/**
 * Answers as Elasticsearch's documentation of the bulk and index APIs says, and keeps the `documents` that it takes.
 * `server.judge(source, meta)` may give a `failure` for one.
 */
export async function startSearchServer(t, judge = () => undefined) {
  const documents = [];
  const store = (operation, meta, text) => {
    let source;
    try {
      source = JSON.parse(text);
    } catch {
      return failure(400, "document_parsing_exception", "failed to parse");
    }
    if (operation === "create" && meta._id && documents.some(({ _id }) => _id === meta._id)) {
      return failure(409, "version_conflict_engine_exception", "document already exists");
    }
    const failed = server.judge(source, meta);
    if (!failed) documents.push({ ...meta, source });
    return failed || { status: 201, result: "created" };
  };
  const bulk = (body) => {
    const lines = body.split("\n");
    const malformed = (reason) => [400, failure(400, "illegal_argument_exception", reason)];
    if (lines.pop() !== "" || lines.length % 2 !== 0)
      return malformed("The bulk request must be terminated by a newline");
    const actions = lines.filter((_, at) => at % 2 === 0).map((line) => Object.entries(JSON.parse(line))[0]);
    if (actions.some(([, meta]) => meta._type && !server.hasTypes)) {
      return malformed("Action/metadata line [1] contains an unknown parameter [_type]");
    }
    if (actions.some(([, meta]) => meta._id?.length > 512)) {
      return [400, failure(400, "action_request_validation_exception", "id is too long")];
    }
    const items = actions.map(([operation, meta], at) => ({ [operation]: store(operation, meta, lines[2 * at + 1]) }));
    return [200, { took: 1, errors: items.some((item) => Object.values(item)[0].error), items }];
  };
  const api = ({ url, body }) => {
    const { pathname, searchParams } = new URL(url, "http://127.0.0.1");
    if (pathname.endsWith("/_bulk")) return bulk(body);
    const [, _index, , _id] = pathname.split("/").map(decodeURIComponent);
    const result = store(searchParams.get("op_type") ?? "index", { _index, _id }, body);
    return [result.status, result];
  };
  const server = await startWebServer(t, api);
  return Object.assign(server, {
    api,
    judge,
    documents,
    messages: () => documents.map(({ source }) => source.message),
  });
}
