import { mkdirSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { fileURLToPath } from "node:url";
import test from "ava";
import protobuf from "protobufjs";
import { VERSION } from "../../../dist/support/version.js";
import { certificateMaker } from "../../support/certificates.js";
import { logweir, temporaryFolder } from "../../support/daemon.js";
import { startWebServer } from "../../support/http.js";
import { needs } from "../../support/peers.js";
import { waitFor } from "../../support/wait.js";
import { checkConfig, start } from "../support.js";

const schema = new protobuf.Root();
schema.resolvePath = (_, path) => fileURLToPath(new URL(`opentelemetry/${basename(path)}`, import.meta.url));
schema.loadSync("logs_service.proto");
const Request = schema.lookupType("ExportLogsServiceRequest");
const Response = schema.lookupType("ExportLogsServiceResponse");

const PROTOCOLS = ["json", "protobuf"];
const LOAD = 'module(load="omotel")\n';
const action = ({ address }, name, more = "", scheme = "http") =>
  `action(type="omotel" name="${name}" endpoint="${scheme}://${address}" ${more})\n`;
const inBoth = (servers, more) =>
  PROTOCOLS.map((name, at) => action(servers[at], name, `protocol="http/${name}" ${more}`)).join("");

/** A request as OTLP's JSON has it. What is not in the schema, or has the wrong type there, is lost or changed. */
function bySchema({ body }) {
  const changeIds = (text, from, to) =>
    JSON.parse(text, (name, id) => (/^(?:trace|span)Id$/.test(name) ? Buffer.from(id, from).toString(to) : id));
  const bytes =
    typeof body === "string" ? Request.encode(Request.fromObject(changeIds(body, "hex", "base64"))).finish() : body;
  return changeIds(
    JSON.stringify(Request.toObject(Request.decode(bytes), { longs: String, bytes: String })),
    "base64",
    "hex",
  );
}

const recordsOf = (request) => bySchema(request).resourceLogs[0].scopeLogs[0].logRecords;
const textsOf = (request) => recordsOf(request).map(({ body }) => body.stringValue.trim());
const byKey = (attributes) => Object.fromEntries(attributes.map(({ key, value }) => [key, value]));
const startCollectors = (t, answer = () => [200]) => Promise.all(PROTOCOLS.map(() => startWebServer(t, answer)));
const firstRequest = (server) => waitFor(() => server.requests[0], "a request");

test.serial("both encodings give the same record under OpenTelemetry's schema", async (t) => {
  const servers = await startCollectors(t);
  const [traceId, spanId] = ["0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"];
  const daemon = await start(
    t,
    `${LOAD} input(type="imuxsock" socket="@DIR@/full" useSpecialParser="off" parseHostname="on" ignoreTimestamp="off")
    set $!trace_id = "${traceId}"; set $!otel!span = "${spanId}"; set $!trace_flags = "01";
    ${inBoth(
      servers,
      `template="line" compression="gzip" span_id.property="$!otel!span" resource.deployment.environment="test"
      resource='{"service.name": "caf\u00e9", "shard": -3000000000, "share": 0.5, "spot": true}'
      attributeMap='{"procid": "process.pid"}' severity.map='{"3": {"number": 18, "text": "BAD"}}'`,
    )}`,
  );
  const long = "x".repeat(300);
  await daemon.send("full", `<35>1 2020-01-02T03:04:05.678901+01:00 web app 7 - - -"caf\xc3\xa9\xff" ${long}`);
  const requests = await Promise.all(servers.map(firstRequest));
  t.like(requests, [
    { url: "/v1/logs", headers: { "content-type": "application/json", "content-encoding": "gzip" } },
    { url: "/v1/logs", headers: { "content-type": "application/x-protobuf", "content-encoding": "gzip" } },
  ]);
  const [json, binary] = requests.map(bySchema);
  t.deepEqual(json, JSON.parse(requests[0].body));
  t.deepEqual(binary, json);
  const [{ resource, scopeLogs }] = json.resourceLogs;
  t.deepEqual(byKey(resource.attributes), {
    "service.name": { stringValue: "caf\u00e9" },
    "telemetry.sdk.name": { stringValue: "logweir" },
    "telemetry.sdk.language": { stringValue: "nodejs" },
    "telemetry.sdk.version": { stringValue: VERSION },
    "deployment.environment": { stringValue: "test" },
    "host.name": { stringValue: "web" },
    shard: { intValue: "-3000000000" },
    share: { doubleValue: 0.5 },
    spot: { boolValue: true },
  });
  const [{ attributes, observedTimeUnixNano, ...record }] = scopeLogs[0].logRecords;
  t.deepEqual(record, {
    timeUnixNano: "1577930645678901000",
    severityNumber: 18,
    severityText: "BAD",
    body: { stringValue: `"caf\u00e9\ufffd" ${long}\n` },
    ...{ traceId, spanId, flags: 1 },
  });
  t.true(Math.abs(observedTimeUnixNano / 1e6 - Date.now()) < 600_000);
  t.deepEqual(byKey(attributes), {
    "log.syslog.appname": { stringValue: "app" },
    "process.pid": { stringValue: "7" },
    "log.syslog.facility": { intValue: "4" },
    "log.syslog.hostname": { stringValue: "web" },
  });
});

test.serial("records wait unless the status blames them", async (t) => {
  const outages = [301, 401, 403, 404, 405, 408, 414, 415, 429, 500, 501, 502, 503, 504];
  const pending = { listed: [400], bad: [400], invalid: [422] };
  for (const code of outages) pending[`http${code}`] = [code];
  // google.rpc.Status, whose second field is the text.
  const status = Buffer.from("\x08\x03\x12\x07no good", "latin1");
  const server = await startWebServer(t, ({ url }) => [pending[url.slice(1)].shift() ?? 200, status]);
  const more = (name) => `path="${name}" protocol="http/protobuf" ${name === "listed" ? 'httpRetryCodes="400"' : ""}`;
  const daemon = await start(
    t,
    LOAD +
      Object.keys(pending)
        .map((name) => action(server, name, more(name)))
        .join(""),
  );
  await daemon.say("one");
  const settled = (name) => daemon.until(({ delivered, dropped }) => delivered + dropped === 1, name);
  for (const code of outages) {
    const byClass = code >= 400 && { [`http.status.${Math.floor(code / 100)}xx`]: 1 };
    const counters = { "batches.retried": 1, "batches.success": 1, "records.sent": 1, ...byClass };
    t.like(await settled(`http${code}`), { delivered: 1, counters }, String(code));
  }
  t.is((await settled("listed")).delivered, 1);
  for (const name of ["bad", "invalid"]) {
    t.like(await settled(name), { drops: { rejected: 1 }, counters: { "batches.submitted": 1, "batches.dropped": 1 } });
  }
  await daemon.waitForNotice(/bad.*HTTP 400: no good\)$/);
  await daemon.waitForNotice(/http429.*HTTP 429: no good$/);
});

test.serial("a partial success is counted and not sent again, and a request that is too large is halved", async (t) => {
  let isHeld = true;
  const servers = await startCollectors(t, (request) => {
    const texts = textsOf(request);
    if (isHeld) return [503];
    if (texts.length > 2) return [413];
    const rejectedLogRecords = texts.filter((text) => text === "old").length;
    const answer = { partialSuccess: { rejectedLogRecords, errorMessage: rejectedLogRecords ? "too old" : "upgrade" } };
    return [200, typeof request.body === "string" ? answer : Response.encode(answer).finish()];
  });
  const daemon = await start(t, LOAD + inBoth(servers, 'template="line" batch.max_items="4"'));
  const texts = ["a", "old", "b", "c", "d", "old", "e"];
  await daemon.say(texts);
  for (const name of PROTOCOLS) await daemon.until(({ waiting }) => waiting === texts.length, name);
  isHeld = false;
  for (const [at, name] of PROTOCOLS.entries()) {
    t.like(await daemon.until(({ waiting }) => waiting === 0, name), { delivered: 5, drops: { rejected: 2 } });
    const { requests } = servers[at];
    t.deepEqual(requests.filter(({ status }) => status === 200).flatMap(textsOf), texts);
    t.true(requests.every((request) => textsOf(request).length <= 4));
    await daemon.waitForNotice(new RegExp(`${name}.*the collector rejected 1 of .*too old`));
    await daemon.waitForNotice(new RegExp(`${name}.*the collector warns: upgrade`));
  }
});

test.serial("the environment fills in what the config leaves out, and secrets are never shown", async (t) => {
  const server = await startWebServer(t, ({ url, headers }) =>
    url === "/echo" ? [503, JSON.stringify(headers)] : [200],
  );
  const env = {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://${server.address}/base`,
    OTEL_EXPORTER_OTLP_LOGS_ENDPOINT: "",
    OTEL_EXPORTER_OTLP_PROTOCOL: "grpc",
    OTEL_EXPORTER_OTLP_LOGS_PROTOCOL: "http/protobuf",
    OTEL_EXPORTER_OTLP_HEADERS: "x-a=b%20c, x-d=e=",
    TOKEN: "hunter21",
  };
  const daemon = await start(
    t,
    `${LOAD} action(type="omotel")
    ${action({ address: `${server.address}/own` }, "own", `protocol="http/json" bearer_token="\${env:TOKEN}"`)}
    ${action(server, "out", `path="/echo" protocol="http/json" bearer_token="hunter22" headers='{"X-Key": "hunter23"}'`)}`,
    { env },
  );
  await daemon.say("one");
  const requestTo = (path) => waitFor(() => server.requests.find(({ url }) => url === path), path);
  t.like((await requestTo("/base/v1/logs")).headers, {
    "content-type": "application/x-protobuf",
    "x-a": "b c",
    "x-d": "e=",
  });
  t.like((await requestTo("/own")).headers, { "content-type": "application/json", authorization: "Bearer hunter21" });
  t.regex((await daemon.until(({ state }) => state === "down")).lastError, /"x-key":"\*\*\*"/);
  const options = { env: { ...process.env, ...env } };
  const shown = [["check"], ["explain", "hello"]].map((args) => logweir([...args, "-f", daemon.path("conf")], options));
  t.notRegex(JSON.stringify([await daemon.status(), daemon.lines("own"), await Promise.all(shown)]), /hunter/);
});

needs(test.serial, "openssl")("TLS takes a folder of CAs and a certificate of our own", async (t) => {
  const dir = temporaryFolder(t);
  const { make } = certificateMaker(dir);
  const ca = make("ca");
  const [theirs, ours] = [make("elsewhere", { issuer: ca }), make("us", { issuer: ca })];
  mkdirSync(`${dir}/cas`);
  writeFileSync(`${dir}/cas/1234abcd.0`, ca.pem.cert);
  const server = await startWebServer(t, () => [200], { ...theirs.pem, ca: ca.pem.cert, requestCert: true });
  const files = `tls.caDir="${dir}/cas" tls.cert="${ours.cert}" tls.key="${ours.key}"`;
  const daemon = await start(
    t,
    LOAD +
      action(server, "out", `${files} tls.verify_hostname="off"`, "https") +
      action(server, "strict", files, "https"),
  );
  await daemon.say("one");
  await daemon.until(({ delivered }) => delivered === 1);
  t.regex((await daemon.until(({ state }) => state === "down", "strict")).lastError, /does not match/);
});

test("check names a setting that cannot work", async (t) => {
  const faults = [
    [`headers='{"a": hunter22}'`, /"headers" is not valid JSON/],
    [`attributeMap='{"msg": "a"}'`, /renames appname, .* and not "msg"/],
    [`severity.map='{"3": {"number": 25, "text": "a"}}'`, /"number" from 0 to 24/],
    ['proxy="ftp://127.0.0.1:1"', /one of the schemes/],
    ['proxy.user="me"', /proxy.user needs proxy/],
    ['tls.caCert="/a"', /needs an endpoint that begins with https/],
    ['span_id.property="$hostname"', /span_id.property must name a variable/],
    [`bearer_token="\${env:NOT_SET}"`, /NOT_SET is not set/],
  ];
  const nowhere = { address: "127.0.0.1:1" };
  const actions = faults.map(([more], at) => action(nowhere, `a${at}`, more));
  const report = await checkConfig(t, `${LOAD}${actions.join("")}action(type="omotel" endpoint="${nowhere.address}")`);
  for (const [, pattern] of faults) t.regex(report, pattern);
  t.regex(report, /must begin with http/);
  t.notRegex(report, /hunter/);
  const env = { OTEL_EXPORTER_OTLP_PROTOCOL: "grpc" };
  t.regex(await checkConfig(t, LOAD + action(nowhere, "a"), env), /OTLP_PROTOCOL must be one of/);
});
