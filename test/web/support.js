import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { connect, createServer } from "node:net";
import { launchChromium } from "../support/browser.js";
import { startDaemon } from "../support/daemon.js";
import { asLines, freePorts, LOOPBACK, sendStream, socketDestroyer } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

export function line(text, { host = "web1", tag = "app", severity = 6 } = {}) {
  return Buffer.from(`<${8 + severity}>Mar  7 09:00:00 ${host} ${tag}: ${text}`).toString("latin1");
}

export function numberedLines(count, first = 0, options = {}) {
  return Array.from({ length: count }, (_, offset) => line(`number ${first + offset}`, options));
}

/** A daemon with a TCP input and a view. `action` holds further parameters, and `before` further config. */
export async function startView(t, { action = "", before = "", ports, ...options } = {}) {
  const { tcp, web } = ports ?? (await freePorts("tcp", "web"));
  const config = (parameters = action) => `
    module(load="imtcp") module(load="omweb")
    input(type="imtcp" address="${LOOPBACK}" port="${tcp}")
    ${before}
    action(name="view" type="omweb" port="${web}" ${parameters})`;
  return {
    daemon: await startDaemon(t, config(), options),
    ports: { tcp, web },
    url: `http://${LOOPBACK}:${web}/`,
    config,
    send: (...lines) => sendStream(t, tcp, asLines(lines.flat())),
  };
}

async function open(url, options) {
  const request = (url.startsWith("https") ? https : http).request(url, { agent: false, ...options }).end();
  const [response] = await once(request, "response");
  request.on("error", () => {});
  return response.setEncoding("utf8");
}

/** Unlike fetch, it sends any Host and Origin. */
export async function get(url, options) {
  const response = await open(url, options);
  const certificate = response.socket.getPeerCertificate?.();
  let body = "";
  for await (const chunk of response) body += chunk;
  return { status: response.statusCode, headers: response.headers, body, certificate };
}

/** Reads the view's event stream as a browser would. */
export async function watch(t, url, options) {
  const response = await open(`${url}events`, options);
  const seen = { response, entries: [], closed: false, texts: () => seen.entries.map((entry) => entry[6]) };
  let rest = "";
  response.on("data", (chunk) => {
    const events = (rest + chunk).split("\n\n");
    rest = events.pop();
    for (const event of events) seen.entries.push(...(JSON.parse(event.slice("data: ".length)).entries ?? []));
  });
  response.on("error", () => {}).on("close", () => Object.assign(seen, { closed: true }));
  t.teardown(() => response.destroy());
  seen.until = (text) => waitFor(() => seen.texts().includes(text), `"${text}" in the stream`);
  return seen;
}

/** A way to the view that a test can stall or cut. */
export async function startRelay(t, port) {
  const pairs = [];
  const destroyAtEnd = socketDestroyer(t);
  const server = createServer((near) => {
    const far = connect(port, LOOPBACK);
    for (const socket of [near, far]) destroyAtEnd(socket);
    near.on("error", () => {}).pipe(far);
    far.on("error", () => near.destroy()).pipe(near);
    pairs.push({ near, far });
    if (relay.isCut) relay.cut();
  });
  await once(server.listen(0, LOOPBACK), "listening");
  t.teardown(() => server.close());
  const relay = {
    url: `http://${LOOPBACK}:${server.address().port}/`,
    isCut: false,
    stall: () => pairs.map(({ near, far }) => far.unpipe(near)),
    flow: () => pairs.map(({ near, far }) => far.pipe(near)),
    cut() {
      relay.isCut = true;
      for (const socket of pairs.splice(0).flatMap(Object.values)) socket.destroy();
    },
  };
  return relay;
}

/** Declares serial tests that share one Chromium. Each fails if a page throws or breaks its security policy. */
export function inChromium(test, ...peers) {
  let browser;
  test.after.always(async () => (await browser)?.close());
  return (title, body) =>
    needs(
      test.serial,
      "chromium",
      ...peers,
    )(title, async (t) => {
      browser ??= launchChromium();
      const faults = [];
      const visit = async (url, options) => {
        const context = await (await browser).newContext({ viewport: { width: 1280, height: 600 }, ...options });
        t.teardown(() => context.close());
        const page = await context.newPage();
        page.setDefaultTimeout(60_000);
        page.on("pageerror", (error) => faults.push(error.stack));
        page.on("console", (entry) => /Security Policy/.test(entry.text()) && faults.push(entry.text()));
        page.response = await page.goto(url);
        return page;
      };
      await body(t, visit);
      t.deepEqual(faults, []);
    });
}

/** Waits until the elements have just these texts. */
export async function expectTexts(t, locator, expected) {
  let seen;
  const agree = async () => {
    seen = await locator.allTextContents();
    return JSON.stringify(seen) === JSON.stringify(expected);
  };
  await waitFor(agree, () => `${JSON.stringify(expected)} in place of ${JSON.stringify(seen)}`);
  t.pass();
}

export function rowOf(page, text) {
  return page.locator(".line").filter({ has: page.getByText(text, { exact: true }) });
}
