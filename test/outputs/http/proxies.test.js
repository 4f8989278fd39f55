import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { createServer } from "node:tls";
import test from "ava";
import { certificateMaker } from "../../support/certificates.js";
import { freePort, linesOf, logweir, run, temporaryFolder } from "../../support/daemon.js";
import { startSearchServer, startWebServer } from "../../support/http.js";
import { collectTcp, connectTo, LOOPBACK } from "../../support/network.js";
import { findProgram, needs } from "../../support/peers.js";
import { waitFor } from "../../support/wait.js";
import { start } from "../support.js";

const LOAD = 'module(load="omhttp") module(load="omotel") module(load="omelasticsearch")\n';
const omhttp = (name, url, more) => `action(type="omhttp" name="${name}" server="${url}" template="line" ${more})\n`;

async function startProxy(t, port, name, args) {
  const child = spawn(findProgram(name), args, { stdio: "ignore" });
  const closed = once(child, "close");
  t.teardown(() => child.kill("SIGKILL") && closed);
  await waitFor(
    () =>
      connectTo(t, port).then(
        (socket) => socket.end(),
        () => false,
      ),
    name,
  );
}

/** It serves loopback only, to the user "me" with the password "hunter 22". */
async function startSquid(t, scheme) {
  const [dir, port] = [temporaryFolder(t), await freePort()];
  chmodSync(dir, 0o777);
  const password = scheme === "digest" ? "hunter 22" : (await run("openssl", ["passwd", "-apr1", "hunter 22"])).stdout;
  writeFileSync(`${dir}/users`, `me:${password.trim()}\n`);
  const config = `http_port ${LOOPBACK}:${port}
    auth_param ${scheme} program /usr/lib/squid/${scheme === "digest" ? "digest_file" : "basic_ncsa"}_auth ${dir}/users
    auth_param ${scheme} realm logs
    acl known proxy_auth REQUIRED
    acl near dst ${LOOPBACK}
    http_access deny !known
    http_access allow near
    http_access deny all
    dns_nameservers ${LOOPBACK}
    visible_hostname proxy.test
    access_log stdio:${dir}/access
    cache_log ${dir}/log
    pid_filename none
    pinger_enable off
    netdb_filename none
    cache deny all
    cache_mem 0\n`;
  writeFileSync(`${dir}/conf`, config);
  await startProxy(t, port, "squid", ["-N", "-f", `${dir}/conf`]);
  return { port, log: () => linesOf(`${dir}/access`).join("\n") };
}

async function startServers(t) {
  const { make } = certificateMaker(temporaryFolder(t));
  const ca = make("ca");
  const { pem } = make("server", { issuer: ca, extensions: [`subjectAltName=IP:${LOOPBACK}`] });
  const [plain, secure] = [await startWebServer(t, () => [200]), await startWebServer(t, () => [200], pem)];
  return { ca, pem, plain, secure, http: `http://${plain.address}`, https: `https://${secure.address}` };
}

async function expectOutcomes(t, daemon, delivering, failing) {
  for (const [at, text] of ["one", "two"].entries()) {
    await daemon.say(text);
    for (const name of delivering) await daemon.until(({ delivered }) => delivered === at + 1, name);
  }
  for (const [name, error] of Object.entries(failing)) {
    t.regex(
      (await daemon.until(({ state, waiting }) => state === "down" && waiting === 2, name)).lastError,
      error,
      name,
    );
  }
}

test.serial("no variable of the environment brings in a proxy", async (t) => {
  const [proxy, server] = [await startWebServer(t, () => [200]), await startWebServer(t, () => [200])];
  const env = { NODE_USE_ENV_PROXY: "1", no_proxy: "", NO_PROXY: "" };
  for (const name of ["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"]) env[name] = `http://${proxy.address}`;
  const url = `http://${server.address}`;
  const config = `${LOAD}${omhttp("http", url, "")} action(type="omotel" name="otel" endpoint="${url}")`;
  await expectOutcomes(t, await start(t, config, { env }), ["http", "otel"], {});
  t.deepEqual([server.requests.length, proxy.requests.length], [4, 0]);
});

for (const scheme of ["basic", "digest"]) {
  needs(
    test.serial,
    "squid",
    "openssl",
  )(`squid passes requests on, and tunnels TLS, after a ${scheme} login`, async (t) => {
    const [squid, search] = await Promise.all([startSquid(t, scheme), startSearchServer(t)]);
    const { ca, pem, plain, secure, http, https } = await startServers(t);
    // Debian's squid takes no TLS from its clients, so this stands before it.
    const front = createServer(pem, (socket) => {
      const behind = connect(squid.port, LOOPBACK);
      socket
        .on("error", () => behind.destroy())
        .pipe(behind.on("error", () => socket.destroy()))
        .pipe(socket);
    });
    await once(front.listen(0, LOOPBACK), "listening");
    t.teardown(() => front.close());
    const proxy = `proxyHost="me:hunter%2022@${LOOPBACK}" proxyPort="${squid.port}"`;
    const viaTls = `proxyHost="https://me:hunter%2022@${LOOPBACK}:${front.address().port}"`;
    const daemon = await start(
      t,
      `${LOAD}
      ${omhttp("plain", http, `${proxy} restPath="in?a=b"`)}
      ${omhttp("secure", https, proxy)}
      ${omhttp("plain-via-tls", http, viaTls)}
      ${omhttp("secure-via-tls", https, viaTls)}
      ${omhttp("other-name", `https://localhost:${secure.port}`, proxy)}
      ${omhttp("no-login", https, `proxyHost="${LOOPBACK}:${squid.port}"`)}
      ${omhttp("wrong-login", http, `proxyHost="http://you:hunter23@${LOOPBACK}:${squid.port}"`)}
      action(type="omelasticsearch" name="search" server="${search.address}" bulkMode="on" ${proxy})
      action(type="omotel" name="otel" endpoint="${https}" proxy="http://${LOOPBACK}:${squid.port}"
        proxy.user="me" proxy.password="hunter 22")`,
      { env: { SSL_CERT_FILE: ca.cert } },
    );
    await expectOutcomes(t, daemon, ["plain", "secure", "plain-via-tls", "secure-via-tls", "search", "otel"], {
      "other-name": /does not match/,
      "no-login": /the proxy 127.0.0.1:\d+: it wants a login/,
      "wrong-login": /it refuses the login/,
    });
    t.like(
      plain.requests.find(({ url }) => url === "/in?a=b"),
      { body: "one\n", headers: { host: plain.address } },
    );
    for (const { headers } of [...plain.requests, ...search.requests]) t.regex(headers.via, /squid/);
    for (const { headers } of [...plain.requests, ...secure.requests]) t.is(headers["proxy-authorization"], undefined);
    const shown = [["check"], ["explain", "hello"]].map((args) => logweir([...args, "-f", daemon.path("conf")]));
    t.notRegex(JSON.stringify([await daemon.status(), daemon.lines("own"), await Promise.all(shown)]), /hunter/);
    t.is(await daemon.stop(), 0);
    // squid logs a tunnel when it ends.
    await waitFor(() => squid.log().includes(`CONNECT ${secure.address} me`), squid.log);
  });
}

needs(
  test.serial,
  "microsocks",
  "openssl",
)("SOCKS carries both, and a proxy that fails is an outage", async (t) => {
  const [port, closed] = [await freePort(), await freePort()];
  await startProxy(t, port, "microsocks", ["-i", LOOPBACK, "-p", String(port), "-u", "me", "-P", "hunter22"]);
  const { ca, plain, http, https } = await startServers(t);
  const silent = await collectTcp(t);
  const greetings = [];
  const version4 = await collectTcp(t, 0, (socket) =>
    socket.once("data", (greeting) => {
      greetings.push(greeting.toString("latin1"));
      socket.write("\0\x5a\0\0\0\0\0\0");
      socket.pipe(connect(plain.port, LOOPBACK).on("error", () => socket.destroy())).pipe(socket);
    }),
  );
  const proxy = (scheme, login = "me:hunter22", at = port) => `proxyHost="${scheme}://${login}@${LOOPBACK}:${at}"`;
  const daemon = await start(
    t,
    `global(net.ipProtocol="ipv4-only") ${LOAD}
    ${omhttp("plain", `http://localhost:${plain.port}`, proxy("socks5"))}
    ${omhttp("secure", https, `${proxy("socks5h")} tls.caCert="${ca.cert}"`)}
    ${omhttp("four", `http://localhost:${plain.port}`, proxy("socks4", "a", version4.port))}
    ${omhttp("four-a", `http://localhost:${plain.port}`, proxy("socks4a", "b", version4.port))}
    ${omhttp("wrong-login", http, proxy("socks5", "me:other"))}
    ${omhttp("no-server", `http://${LOOPBACK}:${closed}`, proxy("socks5"))}
    ${omhttp("no-proxy", http, proxy("http", "a", closed))}
    ${omhttp("silent", https, `${proxy("http", "a", silent.port)} healthCheckTimeout="500"`)}
    ${omhttp("silent-socks", http, `${proxy("socks5", "a", silent.port)} healthCheckTimeout="500"`)}`,
  );
  await expectOutcomes(t, daemon, ["plain", "secure", "four", "four-a"], {
    "wrong-login": /it refuses the login/,
    "no-server": /the server refuses the connection/,
    "no-proxy": /the proxy 127.0.0.1:\d+: .*refused/i,
    silent: /the proxy 127.0.0.1:\d+: no .* within 0.5 s/,
    "silent-socks": /the proxy 127.0.0.1:\d+: no .* within 0.5 s/,
  });
  const head = `\x04\x01${String.fromCharCode(plain.port >> 8, plain.port & 0xff)}`;
  t.deepEqual([...new Set(greetings)].sort(), [`${head}\0\0\0\x01b\0localhost\0`, `${head}\x7f\0\0\x01a\0`]);
  t.is(await daemon.stop(), 0);
});
