import { once } from "node:events";
import { copyFileSync } from "node:fs";
import { createServer } from "node:net";
import test from "ava";
import { loadConfig } from "../../dist/config/load.js";
import { renderDiagnostic } from "../../dist/config/render.js";
import { refusalOf } from "../../dist/web/access/hosts.js";
import { certificateMaker } from "../support/certificates.js";
import { temporaryFolder } from "../support/daemon.js";
import { assertBalanced } from "../support/ledger.js";
import { connectTo, entryOf, freePorts, LOOPBACK, sendStream } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";
import { get, line, startView, watch } from "./support.js";

/** Of "sesame", by the system's crypt(3). */
const HASHES = {
  bcrypt: "$2y$05$abcdefghijklmnopqrstuuKcS.CYWVYVaLiiCKrrc0A5s3mGesJ9O",
  sha256: "$5$rounds=2000$Zq3kV.x9$zWcMseFyXEC85RwKITKhRLk2kMismOfYipA2JfBvXGB",
  sha512: "$6$Zq3kV/x9T1mPa7Lw$Q3RKx6rDjJ9.xw4Ctkhas05vd0z5L2ThcJJj4.wLnYSv6fDWxmZq8l5k9dWub4ammtof.bIi.3BdDWQQOTEx70",
};

async function problemsOf(parameters) {
  const { diagnostics } = await loadConfig({ text: `module(load="omweb")\naction(type="omweb" ${parameters})` });
  return diagnostics.map((diagnostic) => renderDiagnostic(diagnostic)).join("\n");
}

test("a config that would expose the view is refused, and no password is quoted", async (t) => {
  for (const address of ["127.0.0.1", "127.8.8.8", "::1", "0:0:0:0:0:0:0:1", "localhost"]) {
    t.is(await problemsOf(`address="${address}"`), "");
  }
  for (const address of ["0.0.0.0", "::", "*", "", "192.0.2.1", "127.example.org"]) {
    t.regex(await problemsOf(`address="${address}"`), /error.*needs users/);
  }
  t.regex(await problemsOf('address="0.0.0.0" users=["ann:x"]'), /^[^\n]*warning.*in the clear/);
  t.regex(await problemsOf('tls="on"'), /needs both/);
  t.regex(await problemsOf('tls="off" tls.myCert="a" tls.myPrivKey="b"'), /tls is off/);
  t.regex(await problemsOf('allowedHosts=["https://a.example"]'), /without a scheme/);
  for (const user of ["hunter2", "ann:$apr1$hunter2$x", "ann:{SHA}hunter2", "ann:$6$hunter2$short"]) {
    const report = await problemsOf(`users=["${user.replaceAll("$", "\\$")}"]`);
    t.regex(report, /name:password|make one with/);
    t.notRegex(report, /hunter2/);
  }
});

test("beyond loopback, addresses and the host's own names are accepted, and no others", (t) => {
  const policy = { address: "0.0.0.0", isOwnName: (name) => name === "loghost", allowed: [] };
  const accepts = (host) => refusalOf({ host }, false, policy) === undefined;
  t.true(["192.0.2.1:6688", "[2001:db8::1]", "LogHost:6688", "localhost"].every(accepts));
  t.false(["other.example", "loghost.other.example", "a@loghost", "", "["].some(accepts));
});

test.serial("checks Host and Origin on every path, and serves nothing but the page", async (t) => {
  const { url, ports } = await startView(t, { action: 'allowedHosts=["logs.example"]' });
  const statusOf = async (path, headers, method = "HEAD") => (await get(url + path, { headers, method })).status;
  for (const path of ["", "main.js", "ledger", "events"]) {
    for (const headers of [
      {},
      { host: "localhost:8000", origin: "http://localhost:8000" },
      { host: "[::1]:1" },
      { host: "Logs.Example" },
      { origin: "https://logs.example" },
      { "sec-fetch-site": "cross-site", "sec-fetch-mode": "navigate" },
    ]) {
      t.is(await statusOf(path, headers), 200, JSON.stringify(headers));
    }
    for (const headers of [
      { host: `rebound.example:${ports.web}` },
      { host: "localhost.rebound.example" },
      { host: "127.0.0.1.rebound.example" },
      { origin: "http://other.example" },
      { origin: "http://127.0.0.1:1" },
      { origin: "null" },
      { "sec-fetch-site": "cross-site", "sec-fetch-mode": "no-cors" },
    ]) {
      t.is(await statusOf(path, headers), 403, JSON.stringify(headers));
    }
  }
  for (const path of ["/../listener.js", "/%2e%2e/listener.js", "//main.js", "/constructor"]) {
    t.is((await get(url, { path })).status, 404);
  }
  t.is(await statusOf("", {}, "POST"), 405);
  t.regex(await sendStream(t, ports.web, "\0nonsense\r\n\r\n"), /^HTTP\/1.1 400/);
});

test.serial("takes passwords and hashes, and locks out an address that guesses", async (t) => {
  const users = Object.entries({ ...HASHES, plain: "sé:same" }).map(([name, secret]) => `"${name}:${secret}"`);
  const { url, daemon } = await startView(t, { action: `users=[${users}]` });
  const statusOf = async (auth, path = "") => (await get(url + path, { auth })).status;
  for (const path of ["", "main.js", "ledger", "events", "nothing"]) t.is(await statusOf(undefined, path), 401);
  t.is(await statusOf("nobody:sesame"), 401);
  for (const name of Object.keys(HASHES)) {
    t.deepEqual([await statusOf(`${name}:sesame`), await statusOf(`${name}:${HASHES[name]}`)], [200, 401]);
  }
  for (let repeat = 0; repeat < 20; repeat++) t.is(await statusOf("plain:sesame"), 401);
  t.is(await statusOf("plain:sé:same"), 200);
  t.notRegex(JSON.stringify(await daemon.status()) + daemon.lines("own"), /same/);

  let guesses = 0;
  await waitFor(async () => (await statusOf(`plain:${"x".repeat(300)}${guesses++}`)) === 429);
  t.is(await statusOf("plain:sé:same"), 429);
});

needs(test.serial, "openssl")("serves TLS, reads the certificate again on SIGHUP, and never falls back", async (t) => {
  const maker = certificateMaker(temporaryFolder(t));
  const ca = maker.make("CA");
  const [first, second] = ["first", "second"].map((name) =>
    maker.make(name, { issuer: ca, extensions: [`subjectAltName=IP:${LOOPBACK}`] }),
  );
  const view = await startView(t);
  const files = `tls.myCert="${first.cert}" tls.myPrivKey="${first.key}"`;
  t.like(await view.daemon.reload(view.config(files)), { ok: true });
  const shownName = async () =>
    (await get(view.url.replace("http", "https"), { ca: ca.pem.cert })).certificate.subject.CN;
  t.is(await shownName(), "first");
  await t.throwsAsync(get(view.url));
  for (const file of ["cert", "key"]) copyFileSync(second[file], first[file]);
  view.daemon.child.kill("SIGHUP");
  await waitFor(async () => (await shownName()) === "second");
  const { ok, report } = await view.daemon.reload(view.config(files.replace(first.key, "/nonexistent")));
  t.true(!ok && report.includes("cannot read the private key"));
  t.is(await shownName(), "second");
});

test.serial("browsers and history outlast a reload, unless it asks for another password", async (t) => {
  const view = await startView(t);
  const seen = await watch(t, view.url);
  await view.send(line("one"));
  t.like(await view.daemon.reload(view.config('history="10" queue.type="LinkedList"')), { ok: true });
  await view.send(line("two"));
  await seen.until("two");
  t.deepEqual(seen.texts(), ["one", "two"]);

  await view.daemon.reload(view.config('users=["ann:new"]'));
  await waitFor(() => seen.closed);
  t.is((await get(view.url)).status, 401);
  await (await watch(t, view.url, { auth: "ann:new" })).until("one");
  assertBalanced(t, await view.daemon.status());

  await view.daemon.reload("*.* @DIR@/out");
  await waitFor(() =>
    get(view.url)
      .catch(({ code }) => code === "ECONNREFUSED")
      .then((refused) => refused === true),
  );
});

test.serial("actions on one port share a view, and the login of either guards it", async (t) => {
  const ports = await freePorts("tcp", "web");
  const view = await startView(t, {
    ports,
    before: `template(name="loud" type="string" string="%msg:2:$:uppercase%\\n")
             action(type="omweb" port="${ports.web}" template="loud")`,
    action: 'users=["ann:x"]',
  });
  await view.send(line("twice"));
  t.is((await get(view.url)).status, 401);
  const seen = await watch(t, view.url, { auth: "ann:x" });
  await seen.until("twice");
  t.deepEqual(seen.texts(), ["TWICE", "twice"]);
  t.is(await view.daemon.stop(), 0);
});

test.serial("a port in use is reported and tried again, and no message is lost to the history", async (t) => {
  const ports = await freePorts("tcp", "web");
  const squatter = createServer().listen(ports.web, LOOPBACK);
  t.teardown(() => squatter.close());
  await once(squatter, "listening");
  const view = await startView(t, { ports });
  await view.daemon.waitForNotice(/view: .*EADDRINUSE/);
  await view.send(line("early"));
  squatter.close();
  await waitFor(async () => (await entryOf(view.daemon, "view")).state === "up");
  await (await watch(t, view.url)).until("early");
  t.pass();
});

test("a few pipelined requests are answered in order, and a flood of them ends the connection", async (t) => {
  const { ports, url } = await startView(t);
  const request = (path, headers = "Host: localhost\r\n") => `GET ${path} HTTP/1.1\r\n${headers}\r\n`;
  const statusesOf = ({ received }) => [...received.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, status]) => status);
  const modest = await connectTo(t, ports.web);
  for (const rounds of [1, 2, 3]) {
    modest.write((request("/ledger") + request("/none")).repeat(5));
    await waitFor(() => statusesOf(modest).length === rounds * 10);
  }
  t.is(statusesOf(modest).join(), Array(15).fill("200,404").join());

  for (const one of [request("/ledger"), request("/events"), request("/", "Host: localhost\r\nExpect: more\r\n")]) {
    const greedy = await connectTo(t, ports.web);
    greedy.write(one.repeat(1000));
    await greedy.whenClosed;
    t.true(statusesOf(greedy).length <= 16);
  }
  t.like(await get(`${url}ledger`), { status: 200 });
});
