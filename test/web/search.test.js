import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import test from "ava";
import { iso, text } from "../search/support.js";
import { logweir, temporaryFolder } from "../support/daemon.js";
import { HUNG_DISK, hang, PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";
import { expectTexts, get, inChromium, line, numberedLines, rowOf, startView } from "./support.js";

const inBrowser = inChromium(test);
const NIGHT = Date.UTC(2025, 2, 7, 3);
const LOGIN = { auth: "ann:secret" };
const BROWSER = { httpCredentials: { username: "ann", password: "secret" }, timezoneId: "UTC" };
const SEARCHING = 'search="on" users=["ann:secret"]';
const FILES = `template(name="path" type="string" string="@DIR@/hosts/%hostname%.log")
  action(type="omfile" file="@DIR@/all" template="RSYSLOG_SyslogProtocol23Format")
  action(type="omfile" dynaFile="path")`;

/** One line a minute for two hours. That of 04:00 is an error. */
const NIGHT_LINES = Array.from({ length: 120 }, (_, minute) => {
  const [pri, host, words] =
    minute === 60 ? [11, "db1", "mirror is degraded"] : [14, `web${minute % 2}`, `minute ${minute}`];
  return `<${pri}>1 ${iso(NIGHT + minute * 60_000)} ${host} app - - - ${words}`;
});

/** On a busy machine a search at the lowest priority can take minutes, so the tests that wait for answers keep it up. */
const KEEPS_PRIORITY = `import os from "node:os"; import { syncBuiltinESMExports } from "node:module";
  os.setPriority = () => {}; syncBuiltinESMExports();`;

async function startSearchable(t, options) {
  const env = { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(KEEPS_PRIORITY)}` };
  const view = await startView(t, { action: SEARCHING, before: FILES, env, ...options });
  writeFileSync(view.daemon.path("all.1.gz"), gzipSync(text(NIGHT_LINES)));
  const ask = async (query) => {
    const { status, body } = await get(`${view.url}search?${query}`, LOGIN);
    return status === 200 ? JSON.parse(body.trim().split("\n").at(-1)) : { status, body };
  };
  return { ...view, ask };
}

test("the search needs users, even on loopback", async (t) => {
  const path = `${temporaryFolder(t)}/conf`;
  writeFileSync(path, 'module(load="omweb") action(type="omweb" search="on")');
  const { code, stdout, stderr } = await logweir(["check", "-f", path]);
  t.is(code, 1);
  t.regex(stdout + stderr, /the search shows all log files, so it needs users/);
});

test("a browser gets only the files of the running config, with a password, while the search is on", async (t) => {
  const { daemon, url, ask, send, config } = await startSearchable(t);
  await send(line("now degraded too"));
  await daemon.waitForLines("all", 1);
  await daemon.waitForLines("hosts/web1.log", 1);
  writeFileSync(daemon.path("private"), "degraded secret\n");
  symlinkSync(daemon.path("private"), daemon.path("hosts/planted.log"));

  const { lines, total, notes } = await ask("q=DEGRADED");
  t.deepEqual([total, lines.map((one) => one[5]).sort()], [2, ["mirror is degraded", "now degraded too"]]);
  t.deepEqual(notes, [`cannot read ${daemon.path("hosts/planted.log")}: it is a link`]);
  t.is((await get(`${url}search?q=x`)).status, 401);
  for (const query of [
    `file=${daemon.path("private")}`,
    "since=soon",
    "level=bad",
    "at=/etc",
    `q=${"x".repeat(501)}`,
  ]) {
    t.is((await ask(query)).status, 400, query);
  }
  t.regex((await ask("regex=1&q=(")).error, /not valid/);

  await daemon.reload(config().replace("@DIR@/all", "@DIR@/other"));
  t.is((await ask("q=mirror")).total, 0);
  await daemon.reload(config('users=["ann:secret"]'));
  t.is((await ask("q=mirror")).status, 404);
});

needs(test, ...HUNG_DISK)(
  "searches on a hung disk are few, give way, delay nothing, and end with their browsers",
  async (t) => {
    const dir = temporaryFolder(t);
    mkdirSync(`${dir}/dead`);
    const before = `${FILES}\nlocal7.* @DIR@/dead/log`;
    const { daemon, url, ask, send } = await startSearchable(t, { dir, before, env: {}, wrapper: PRIVATE_MOUNTS });
    const { pid } = daemon.child;
    await hang(t, pid, `${dir}/dead`);
    const children = () => readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
    const niceOf = (child) => readFileSync(`/proc/${child}/stat`, "utf8").split(") ")[1].split(" ")[16];
    const leaving = new AbortController();
    const begin = (signal) => get(`${url}search?q=x`, { ...LOGIN, signal }).catch(() => {});
    for (let count = 0; count < 3; count++) begin(leaving.signal);
    await waitFor(
      () => children().length === 3 && children().every((child) => niceOf(child) === "19"),
      "three searches",
    );
    t.is((await ask("q=x")).status, 503);
    await send(line("still logging"));
    await daemon.waitForLines("all", 1);
    leaving.abort();
    await waitFor(() => children().length === 0, "the searches to end");
    begin();
    await waitFor(() => children().length === 1, "another search");
    t.is(await daemon.stop(), 0);
  },
);

inBrowser("a search zooms, shows what was around a line, downloads, and is all in the URL", async (t, visit) => {
  const { url } = await startSearchable(t);
  const page = await visit(url, BROWSER);
  const found = page.getByLabel("Lines found").locator(".text");
  await page.getByRole("link", { name: "Search" }).click();
  await page.getByLabel("Lines found").waitFor();
  await page.getByLabel("From").fill("2025-03-07 03:00");
  await page.getByLabel("To", { exact: true }).fill("04:59");
  await page.keyboard.press("Enter");
  await page.getByText("120 lines").waitFor();
  await expectTexts(t, page.locator("figcaption span"), ["err and up 1", "notice and less 119"]);

  // There are sixty bars of two minutes.
  const { x, y, width } = await page.locator(".histogram svg").boundingBox();
  await page.mouse.move(x + (width * 30.5) / 60, y + 20);
  await page.mouse.down();
  await page.mouse.move(x + (width * 29.5) / 60, y + 20);
  await page.mouse.up();
  await expectTexts(t, found, ["minute 58", "minute 59", "mirror is degraded", "minute 61"]);

  await page.getByLabel("Words").fill("degraded MIRROR");
  await page.keyboard.press("Enter");
  await expectTexts(t, page.locator("mark"), ["mirror", "degraded"]);
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByText("Download").click()]);
  t.is(readFileSync(await download.path(), "utf8"), text([NIGHT_LINES[60]]));
  await found.click();
  await page.getByLabel("Lines before and after").waitFor();

  const other = await visit(page.url(), { ...BROWSER, timezoneId: "Asia/Tokyo" });
  const around = other.getByLabel("Lines before and after");
  await expectTexts(
    t,
    around.locator(".line", { hasNotText: "logweir" }).locator(".text"),
    NIGHT_LINES.map((one) => one.split(" - - - ")[1]),
  );
  await expectTexts(t, around.locator(".opened time"), ["13:00:00.000"]);
  await expectTexts(t, other.getByLabel("Lines found").locator(".text"), ["mirror is degraded"]);
  await page.goBack();
  await expectTexts(t, found, ["minute 58", "minute 59", "mirror is degraded", "minute 61"]);
});

inBrowser(
  "a source that has left the history offers the search, and a failing part shows on each page",
  async (t, visit) => {
    const before = `${FILES}\nif $hostname == "vault1" then action(name="archive" type="omfile" file="/dev/full")`;
    const { url, send, daemon } = await startSearchable(t, { before, action: `${SEARCHING} history="5"` });
    await send(line("mirror is gone", { host: "vault1" }), numberedLines(10));
    await daemon.waitForLines("all", 11);
    await waitFor(async () => (await daemon.status()).actions.some(({ state }) => state === "down"), "the failure");
    const page = await visit(url, BROWSER);
    await page.getByLabel("vault1", { exact: true }).check();
    await page.getByText("vault1 has sent 1 message, which has left the history.").waitFor();
    await page.locator(".trouble", { hasText: "archive: down" }).waitFor();
    await page.getByRole("link", { name: "Search the log files" }).click();
    await expectTexts(t, page.getByLabel("Lines found").locator(".text"), ["mirror is gone"]);
    await page.locator(".trouble").click();
    await page.locator(".card.sick").waitFor();
  },
);

inBrowser("on the live page, words match in any order, and the opened match stays in sight", async (t, visit) => {
  const { url, send } = await startView(t);
  const page = await visit(url);
  await send(
    numberedLines(200),
    line("disk is full"),
    numberedLines(200, 200),
    line("full again", { tag: "disk" }),
    numberedLines(200, 400),
  );
  await rowOf(page, "number 599").waitFor();
  t.is(await page.getByRole("link", { name: "Search" }).count(), 0);
  const filter = page.getByLabel("Filter", { exact: true });
  const opened = page.locator(".line.opened .text");
  const isInSight = () =>
    opened.evaluate((one) => one.getBoundingClientRect().top > 0 && one.getBoundingClientRect().bottom < innerHeight);
  await filter.fill("FULL disk");
  await expectTexts(t, page.locator(".line .text"), ["disk is full", "full again"]);
  await page.getByLabel("Previous match").click();
  await expectTexts(t, opened, ["full again"]);
  await page.getByLabel("Matches", { exact: true }).selectOption("mark");
  await rowOf(page, "number 399").waitFor();
  await page.getByLabel("Next match").click();
  await expectTexts(t, opened, ["disk is full"]);
  await waitFor(isInSight, "the first match in sight");
  await page.getByLabel("Matches", { exact: true }).selectOption("only");
  await filter.fill('"number 59" 599');
  await expectTexts(t, page.locator(".line .text"), ["disk is full", "number 599"]);
  await filter.fill("");
  await rowOf(page, "number 199").waitFor();
  await waitFor(isInSight, "the opened line in sight");
});

inBrowser(
  "a row shows line ends, drops colours, can have the sender's time, and is copied as one line",
  async (t, visit) => {
    const { url, send } = await startView(t);
    const page = await visit(url);
    await send(line("\x1b[1;31mfailed\x1b[0m"), line("trace#015#012  at main#012"));
    await expectTexts(t, page.locator(".line .text"), ["failed", "trace\n  at main"]);
    await page.getByLabel("Show the sender's own time").click();
    await expectTexts(t, page.locator(".line time"), ["09:00:00", "09:00:00"]);
    t.regex(page.url(), /time=sender/);
    for (const width of [1280, 390]) {
      await page.setViewportSize({ width, height: 600 });
      const copied = await rowOf(page, "failed").evaluate((row) => {
        getSelection().selectAllChildren(row);
        return getSelection().toString();
      });
      t.is(copied.trim(), "09:00:00 info web1 app failed");
    }
  },
);
