import { copyFileSync } from "node:fs";
import test from "ava";
import { certificateMaker } from "../../support/certificates.js";
import { temporaryFolder } from "../../support/daemon.js";
import { startWebServer } from "../../support/http.js";
import { assertBalanced } from "../../support/ledger.js";
import { KEEPS_REJECTED, startStore, utf8 } from "../../support/stores.js";
import { counting } from "../../support/switch.js";
import { waitFor } from "../../support/wait.js";

const before = `template(name="text" type="string" string="%msg%")
  template(name="json" type="string" option.json="on" string="{\\"m\\":\\"%msg%\\"}")
  template(name="path" type="string" string="logs/%msg%/in?x=1")`;
/** Nothing is sent until that many messages wait. */
const together = (count) =>
  `queue.type="LinkedList" queue.minDequeueBatchSize="${count}" queue.minDequeueBatchSize.timeout="600000"`;

function startPosting(t, servers, parameters) {
  const list = [servers].flat().map((server) => `"${server.address ?? server}"`);
  return startStore(t, `type="omhttp" server=[${list}] useHttps="off" healthCheckTimeout="0" ${parameters}`, {
    before,
  });
}

test.serial("posts each message as JSON, with authentication and headers", async (t) => {
  const server = await startWebServer(t);
  const store = await startPosting(
    t,
    server,
    `restPath="in?a=b" uid="me" pwd="pw" httpHeaderKey="X-One" httpHeaderValue="1" httpHeaders=["X-Two: a:b", "x-two: c"]`,
  );
  await store.log(utf8('"é"'), "\xff\0");
  t.like(await store.settled(2), { counters: { "messages.success": 2, "request.count": 2 } });
  t.like(server.requests[0], {
    method: "POST",
    url: "/in?a=b",
    headers: { authorization: "Basic bWU6cHc=", "x-one": "1", "x-two": "a:b, c" },
  });
  t.is(server.requests[0].headers["content-type"], "application/json; charset=utf-8");
  t.is(server.requests[1].clientPort, server.requests[0].clientPort);
  t.like(JSON.parse(server.requests[0].body), { message: '"é"', fromhost: "web1", priority: "notice" });
  t.regex(JSON.parse(server.requests[1].body).message, /^\ufffd/);
});

for (const [format, template, body] of [
  ["newline", "text", 'a"\nb#012c'],
  ["jsonarray", "json", '[{"m":"a\\""},{"m":"b\\nc"}]'],
  ["kafkarest", "json", '{"records":[{"value":{"m":"a\\""}},{"value":{"m":"b\\nc"}}]}'],
  ["lokirest", "json", '{"streams":[{"m":"a\\""},{"m":"b\\nc"}]}'],
]) {
  test.serial(`joins a batch as ${format}, with gzip`, async (t) => {
    const server = await startWebServer(t);
    const batch = `batch="on" batch.format="${format}" compress="on" ${together(2)}`;
    const store = await startPosting(t, server, `template="${template}" ${batch}`);
    await store.log('a"', "b\nc");
    await store.settled(2);
    t.deepEqual(server.accepted(), [body]);
    t.is(server.requests[0].headers["content-encoding"], "gzip");
  });
}

test.serial("makes Loki's streams itself if there is no template", async (t) => {
  const server = await startWebServer(t);
  const store = await startPosting(t, server, 'batch="on" batch.format="lokirest"');
  await store.log(utf8('say "é"'));
  await store.settled(1);
  const [{ stream, values }] = JSON.parse(server.accepted()[0]).streams;
  t.deepEqual(stream, { host: "web1", facility: "user", severity: "notice" });
  t.regex(values[0][0], /^\d{19}$/);
  t.is(JSON.parse(values[0][1]).message, 'say "é"');
});

test.serial("keeps to the limits of a batch, and rejects a record that would spoil the array", async (t) => {
  const server = await startWebServer(t);
  const limits = `batch="on" batch.format="jsonarray" batch.maxSize="3" batch.maxBytes="12" ${together(8)}`;
  const store = await startPosting(t, server, `template="text" ${limits} ${KEEPS_REJECTED}`);
  await store.log("1", "2", "3", "4", "5],[", "1234567", "12345678901234", "6");
  t.like(await store.settled(8), { delivered: 7 });
  t.deepEqual(server.accepted(), ["[1,2,3]", "[4,1234567]", "[12345678901234]", "[6]"]);
  t.like(store.errors(), [{ template0: "5],[" }]);
});

test.serial("finds the records that cause a 400 or a 413, and delivers the rest", async (t) => {
  const server = await startWebServer(t, ({ body }) =>
    body.length > 100 ? [413] : body.includes("bad") ? [400, "no\ngood"] : [200],
  );
  const parameters = `template="text" batch="on" restPath="in?token=s3cret" errorFile="@DIR@/errors" ${together(202)}`;
  const store = await startPosting(t, server, parameters);
  await store.log(counting(70), "bad", "x".repeat(101), counting(130, 70));
  t.like(await store.settled(202), { drops: { rejected: 2 }, counters: { suspended: undefined } });
  t.deepEqual(server.accepted().join("\n").split("\n"), counting(200));
  t.like(store.errors(), [
    {
      request: { url: `http://${server.address}/in`, postdata: "bad" },
      response: { status: 400, message: "HTTP 400: no good" },
    },
    { response: { status: 413 } },
  ]);
});

test.serial("requests shrink for a server that hangs up on large ones", async (t) => {
  const server = await startWebServer(t, ({ body }, response) =>
    body.length > 100_000 ? void response.destroy() : [200],
  );
  const store = await startPosting(t, server, `template="text" batch="on" ${together(50)}`);
  await store.log(Array(50).fill("x".repeat(6000)));
  t.like(await store.settled(50), { delivered: 50 });
});

test.serial("waits out what is no fault of the records, and hides credentials that an answer repeats", async (t) => {
  const elsewhere = await startWebServer(t);
  const server = await startWebServer(t, ({ headers, url }) => [
    401,
    `${headers.authorization} ${headers["x-key"]} ${url}`,
  ]);
  const parameters = `template="text" restPath="?k=s3cret-c" httpHeaders=["X-Key: Bearer s3cret-b"] ${KEEPS_REJECTED}`;
  const store = await startPosting(t, `http://me:s3cret-a@${server.address}`, `${parameters} httpRetryCodes="422"`);
  await store.log("one");
  await store.outage(/HTTP 401: Basic \*\*\* Bearer \*\*\* \/\?k=\*\*\*$/);
  for (const status of [307, 404, 422, 429, 503]) {
    server.answer = () => [status, "", { location: `http://${elsewhere.address}/` }];
    await store.outage(new RegExp(`HTTP ${status}$`));
  }
  server.answer = () => [202];
  t.like(await store.settled(1), { delivered: 1 });
  t.deepEqual([server.accepted(), elsewhere.requests], [["one"], []]);
  t.notRegex(await store.said(), /s3cret/);
  assertBalanced(t, await store.status());
});

test.serial("obeys Retry-After, and asks the health check before it goes on", async (t) => {
  const answers = [[429, "", { "retry-after": "1" }], [503], [200], [200]];
  const server = await startWebServer(t, () => answers.shift());
  const store = await startPosting(t, server, 'template="text" checkPath="ready"');
  await store.log("one");
  await store.settled(1);
  const { requests } = server;
  t.deepEqual(
    requests.map(({ method, url }) => method + url),
    ["POST/", "GET/ready", "GET/ready", "POST/"],
  );
  t.true(requests[1].atMs - requests[0].atMs > 900);
});

test.serial("servers take turns, and one that fails is passed over", async (t) => {
  const servers = [await startWebServer(t), await startWebServer(t, () => [500]), await startWebServer(t)];
  const store = await startPosting(t, servers, 'template="text" rebindInterval="10"');
  await store.log(counting(40));
  t.like(await store.settled(40), { delivered: 40, counters: { suspended: undefined } });
  const [first, , third] = servers.map((server) => server.accepted());
  t.deepEqual([...first, ...third].sort(), counting(40).sort());
  t.true(first.length > 10 && third.length > 10);
  t.true(new Set(servers[0].requests.map(({ clientPort }) => clientPort)).size >= 4);
  await store.waitForNotice(/in place of .*HTTP 500/);
});

test.serial("survives answers that never come, never end or break off", async (t) => {
  const server = await startWebServer(t, () => undefined);
  const store = await startPosting(t, server, 'template="text" restPathTimeout="2000"');
  await store.log("one");
  await store.outage(/no answer within 2000 ms/);
  server.answer = (_request, response) => void response.writeHead(500).write("part", () => response.destroy());
  await store.outage(/broke off/);
  server.answer = (_request, response) => {
    const pour = () => response.write("x".repeat(65_536), (error) => error || pour());
    pour();
  };
  t.like(await store.settled(1), { delivered: 1 });
  server.answer = () => undefined;
  await store.log("two");
  t.is(await store.stop(), 0);
});

test.serial("message text cannot leave its place in a dynamic path", async (t) => {
  const server = await startWebServer(t);
  const store = await startPosting(t, server, `dynRestPath="on" restPath="path" template="text" ${KEEPS_REJECTED}`);
  await store.log("a/b", "../admin", utf8("é ?#%\r\n."), "..");
  t.like(await store.settled(4), { delivered: 3 });
  t.deepEqual(
    server.requests.map(({ url }) => url),
    ["a/b", "..%2Fadmin", "%C3%A9%20%3F%23%25%0D%0A."].map((part) => `/logs/${part}/in?x=1`),
  );
});

test.serial("the records for a dynamic path that is missing wait by themselves", async (t) => {
  const server = await startWebServer(t, ({ url }) => [url.includes("absent") ? 404 : 204]);
  const store = await startPosting(t, server, 'dynRestPath="on" restPath="path" template="text"');
  await store.log(Array(200).fill("absent"), "one", "two");
  t.like(await store.settled(2), { delivered: 2, state: "up" });
  server.answer = () => [204];
  t.like(await store.settled(202), { delivered: 202, counters: { suspended: undefined } });
});

test.serial("TLS checks the CA and the name, shows our certificate, and reads the files again on SIGHUP", async (t) => {
  const dir = temporaryFolder(t);
  const { make } = certificateMaker(dir);
  const [ca, stranger] = [make("ca"), make("other ca")];
  const client = make("client", { issuer: ca });
  const own = make("web", { issuer: ca, extensions: ["subjectAltName=IP:127.0.0.1"] });
  const server = await startWebServer(t, undefined, { ...own.pem, ca: ca.pem.cert, requestCert: true });
  const plain = await startWebServer(t);
  copyFileSync(stranger.cert, `${dir}/renewed`);
  const identity = `tls.myCert="${client.cert}" tls.myPrivKey="${client.key}"`;
  const [byAddress, byName] = ["127.0.0.1", "localhost"].map((host) => `server="${host}" serverPort="${server.port}"`);
  const rules = Object.entries({
    store: `${byAddress} tls.caCert="${dir}/renewed" ${identity}`,
    systemCas: `${byAddress} ${identity}`,
    anyName: `${byName} tls.caCert="${ca.cert}" skipVerifyHost="on" ${identity}`,
    wrongName: `${byName} tls.caCert="${ca.cert}" ${identity}`,
    anonymous: `${byAddress} allowUnsignedCerts="on"`,
    unchecked: `${byName} allowUnsignedCerts="on" ${identity}`,
    plain: `server="${plain.address}"`,
  }).map(
    ([name, parameters]) =>
      `action(type="omhttp" name="${name}" restPath="${name}" useHttps="on" healthCheckTimeout="0" ${parameters})`,
  );
  const store = await startStore(t, rules[0], { rules: rules.join("\n"), env: { SSL_CERT_FILE: ca.cert } });
  await store.log("hello");
  await store.outage(/certificate/);
  await store.waitForNotice(/wrongName: suspended.*does not match/);
  await store.waitForNotice(/anonymous: suspended/);
  await store.waitForNotice(/plain: suspended.*does not speak TLS/);
  copyFileSync(ca.cert, `${dir}/renewed`);
  store.child.kill("SIGHUP");
  await waitFor(() => server.requests.length >= 4);
  t.deepEqual(server.requests.map(({ url }) => url).sort(), ["/anyName", "/store", "/systemCas", "/unchecked"]);
});
