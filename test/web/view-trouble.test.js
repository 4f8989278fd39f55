import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import test from "ava";
import { certificateMaker } from "../support/certificates.js";
import { temporaryFolder } from "../support/daemon.js";
import { asLines, connectTo, entryOf, waitForCounter } from "../support/network.js";
import { waitFor } from "../support/wait.js";
import { expectTexts, inChromium, line, numberedLines, rowOf, startRelay, startView } from "./support.js";

const browse = inChromium(test, "openssl");

async function numberIn(locator) {
  return Number((await locator.textContent()).replace(/\D/g, ""));
}

browse("hostile text is only ever text", async (t, visit) => {
  const view = await startView(t, {
    before: `global(parser.escapeControlCharactersOnReceive="off")
             module(load="mmjsonparse") action(type="mmjsonparse")`,
  });
  const html = "<img src=x onerror=document.title=1><script>document.title=1</script>&amp;";
  const json = `@cee: ${JSON.stringify({ [html]: html, metadata: { source: html, stream: "__proto__" } })}`;
  await view.send(
    line(html, { tag: "<b>" }),
    line('"]]}\r\rdata: {"entries":[]}\\'),
    line("\x1b[2J \u202etxt.exe \x9b \u2028"),
    `${line("invalid")} \xff\xe2"\xc3`,
    line(json),
  );
  const page = await visit(`${view.url}#live?mode=mark&q=${encodeURIComponent("<img")}`);
  await expectTexts(t, page.locator(".line .text"), [
    html,
    '"]]}#015#015data: {"entries":[]}\\',
    "#033[2J <U+202E>txt.exe #233 <U+2028>",
    'invalid \ufffd\ufffd"\ufffd',
    json,
  ]);
  await rowOf(page, "__proto__").click();
  await page.locator(".details dt", { hasText: `$!${html}` }).waitFor();
  await page.getByRole("checkbox", { name: html, exact: true }).check();
  await page.reload();
  await expectTexts(t, page.locator(".line .source"), [html]);
  t.is(await page.locator("main :is(img, script, b)").count(), 0);
  t.regex(await page.title(), /logweir$/);
});

browse("a regular expression that would backtrack for ever is stopped, and the page goes on", async (t, visit) => {
  const view = await startView(t);
  await view.send(line(`${"a".repeat(80)}!`), line("other"));
  const page = await visit(`${view.url}#live?screens=2&regex=1&q=${encodeURIComponent("^(a+)+\\1$")}`);
  await view.send(line("meanwhile"));
  await page.getByLabel("Screen 2", { exact: true }).getByText("meanwhile").waitFor();
  t.regex(await page.getByRole("alert").textContent(), /takes too long/);
  await waitFor(() => page.workers().length === 0);
  await page.getByLabel("Filter", { exact: true }).first().fill("^oth");
  await expectTexts(t, page.locator("mark"), ["oth"]);
});

browse("over TLS, a wrong password shows nothing and the right one everything", async (t, visit) => {
  const { cert, key } = certificateMaker(temporaryFolder(t)).make("localhost");
  const view = await startView(t, { action: `users=["ann:right"] tls.myCert="${cert}" tls.myPrivKey="${key}"` });
  await view.send(line("private"));
  const login = (password) =>
    visit(view.url.replace("http", "https"), {
      ignoreHTTPSErrors: true,
      httpCredentials: { username: "ann", password },
    });
  const refused = await login("wrong");
  t.is(refused.response.status(), 401);
  t.notRegex(await refused.content(), /private/);
  await view.daemon.waitForNotice(/wrong name or password from 127\.0\.0\.1/);

  const page = await login("right");
  await page.getByLabel("Filter", { exact: true }).fill("priv");
  await expectTexts(t, page.locator("mark"), ["priv"]);
  await page.getByRole("link", { name: "Pipeline" }).click();
  await page.getByText("Default ruleset").waitFor();
});

browse("a page of another origin can neither read the view nor frame it", async (t, visit) => {
  const view = await startView(t);
  const page = await visit(`${(await startRelay(t, view.ports.web)).url}ledger`, { bypassCSP: true });
  const outcome = await page.evaluate(
    (url) =>
      new Promise((resolve) => {
        const events = new EventSource(`${url}events`);
        events.onmessage = events.onerror = ({ type }) => resolve(type);
      }),
    view.url,
  );
  t.is(outcome, "error");
  await waitForCounter(view.daemon, "view", "requests.refused", 1);
  t.regex(page.response.headers()["content-security-policy"], /frame-ancestors 'none'/);
});

browse("it reconnects after a cut and after a restart, and shows each message once", async (t, visit) => {
  const view = await startView(t);
  const relay = await startRelay(t, view.ports.web);
  const page = await visit(relay.url);
  await view.send(line("before"));
  await rowOf(page, "before").waitFor();
  relay.cut();
  await expectTexts(t, page.getByRole("status"), ["Reconnecting"]);
  await view.send(line("during"));
  relay.isCut = false;
  await expectTexts(t, page.locator(".line .text"), ["before", "during"]);
  await expectTexts(t, page.getByRole("status"), ["Connected"]);

  await view.daemon.stop();
  await (await startView(t, { ports: view.ports })).send(line("after"));
  await expectTexts(t, page.locator(".line .text"), ["before", "during", "after"]);
  await page.getByText("logweir was restarted").waitFor();
});

browse("at 100,000 messages a second it answers, shows a quiet sender, and counts what it skips", async (t, visit) => {
  const view = await startView(t);
  const page = await visit(view.url);
  await expectTexts(t, page.getByRole("status"), ["Connected"]);
  const socket = await connectTo(t, view.ports.tcp);
  const tenth = Buffer.from(asLines(numberedLines(10_000)));
  let [sent, flooding] = [0, true];
  t.teardown(() => {
    flooding = false;
  });
  const flood = (async () => {
    for (; flooding; sent += 10_000) await Promise.all([socket.write(tenth) || once(socket, "drain"), delay(100)]);
  })();

  await page.locator(".skipped").waitFor();

  await page.getByLabel("Filter", { exact: true }).fill("ring");
  await view.send(line("ring", { host: "pbx", tag: "serial" }), line("ringing", { severity: 3 }));
  await expectTexts(t, page.locator(".line .text"), ["ring", "ringing"]);
  await page.getByLabel("Filter", { exact: true }).fill("");
  flooding = false;
  await flood;
  socket.end(asLines([line("the last")]));
  await rowOf(page, "the last").waitFor();

  const { delivered, counters } = await entryOf(view.daemon, "view");
  t.is(delivered, sent + 3);
  await waitFor(async () => (await numberIn(page.locator(".skipped"))) >= counters.skipped);
  t.true(counters.skipped > 0 && (await page.locator(".line").count()) < 100);
  await page.waitForFunction(() => {
    document.querySelector(".lines").scrollTo(0, 0);
    return /^[\d,]+ skipped$/.test(document.querySelector(".note")?.textContent);
  });
});

browse("a browser that stalls holds up nothing, and is told what it missed", async (t, visit) => {
  const view = await startView(t, {
    before: `template(name="wide" type="string" string="%msg:2:$%${" ".repeat(15_000)}")`,
    action: 'template="wide"',
  });
  const relay = await startRelay(t, view.ports.web);
  const page = await visit(relay.url);
  await view.send(line("first"));
  await page.getByText("first").waitFor();
  relay.stall();
  // 45 MB in all, which is more than the history and the kernel's buffers hold.
  let sent = 0;
  const skipped = async () => (await entryOf(view.daemon, "view")).counters.skipped ?? 0;
  while (sent - (await skipped()) < 3000) {
    await view.send(numberedLines(60, sent, { host: `host${sent}` }));
    sent += 60;
    await delay(100);
  }
  await view.send(line("last"));
  await waitForCounter(view.daemon, "view", "delivered", sent + 2);
  relay.flow();
  await page.locator(".text", { hasText: "last" }).waitFor();
  const [shown, missed] = [page.locator(".tally"), page.locator(".skipped")];
  await waitFor(async () => (await numberIn(shown)) + (await numberIn(missed)) === sent + 2);
  t.true((await numberIn(missed)) > (await skipped()));
});
