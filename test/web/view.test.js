import test from "ava";
import { freePort } from "../support/daemon.js";
import { LOOPBACK, sendStream } from "../support/network.js";
import { waitFor } from "../support/wait.js";
import { expectTexts, inChromium, line, numberedLines, rowOf, startView } from "./support.js";

const browse = inChromium(test);

const SAMPLE = [
  line("GET /cart 200", { tag: "nginx" }),
  line("payment failed (code 51)", { tag: "shop[7]", severity: 3 }),
  line("slow query", { host: "db1", tag: "postgres", severity: 4 }),
  line("GET /status 500", { host: "db1", tag: "nginx" }),
];
const [CART, PAYMENT, SLOW, STATUS] = ["GET /cart 200", "payment failed (code 51)", "slow query", "GET /status 500"];

const textsOf = (page, screen = 1) => page.getByLabel(`Screen ${screen}`, { exact: true }).locator(".line .text");
const box = (page, name) => page.getByRole("checkbox", { name, exact: true });
const button = (page, name) => page.getByRole("button", { name, exact: true });

async function sampleView(t, visit, options) {
  const view = await startView(t);
  await view.send(SAMPLE);
  const page = await visit(view.url, options);
  await expectTexts(t, textsOf(page), [CART, PAYMENT, SLOW, STATUS]);
  return { view, page };
}

browse("shows recent history, then what the rules route to it, and loads nothing from elsewhere", async (t, visit) => {
  const view = await startView(t, { action: 'history="2"', before: 'if $msg contains "secret" then stop' });
  await view.send(numberedLines(5));
  const page = await visit(view.url);
  await rowOf(page, "number 4").waitFor();
  await page.reload();
  await view.send(line("secret"), line("grüße 世界", { tag: "shop[7]", severity: 3 }));
  await rowOf(page, "grüße 世界").waitFor();
  await page.reload();
  await expectTexts(t, textsOf(page), ["number 4", "grüße 世界"]);
  await expectTexts(t, rowOf(page, "grüße 世界").locator("span"), ["err", "web1", "shop[7]", "grüße 世界"]);
  const loaded = await page.evaluate(() => performance.getEntriesByType("resource").map(({ name }) => name));
  t.true(loaded.length > 1 && loaded.every((url) => url.startsWith(view.url)));
});

browse("the tree counts by source and by stream, and binds a screen to any of its nodes", async (t, visit) => {
  const { view, page } = await sampleView(t, visit);
  await view.send(line("again", { tag: "nginx" }));
  await expectTexts(t, page.locator(".tree li .name"), ["db1", "nginx", "postgres", "web1", "nginx", "shop"]);
  await expectTexts(t, page.locator(".tree li .count"), ["2", "1", "1", "3", "2", "1"]);
  t.regex(await page.locator(".spark path:not(.floor)").first().getAttribute("d"), /^M\d/);

  await box(page, "db1").check();
  await box(page, "web1 shop").check();
  await expectTexts(t, textsOf(page), [PAYMENT, SLOW, STATUS]);
  await box(page, "db1 postgres").uncheck();
  await expectTexts(t, textsOf(page), [PAYMENT, STATUS]);
  await box(page, "Everything").check();
  await button(page, "Streams").click();
  await box(page, "nginx").check();
  await expectTexts(t, textsOf(page), [CART, STATUS, "again"]);
  await page.getByLabel("Find in the tree").fill("POST");
  await expectTexts(t, page.locator(".tree li .name"), ["postgres", "db1"]);
  await button(page, "Contents of postgres").click();
  await expectTexts(t, page.locator(".tree li .name"), ["postgres"]);
});

browse("log.io's inputs come and go in the tree", async (t, visit) => {
  const port = await freePort();
  const before = `module(load="imlogio") input(type="imlogio" address="${LOOPBACK}" port="${port}")`;
  const page = await visit((await startView(t, { before })).url);
  await sendStream(t, port, "+input|idle|server 1\0+msg|my app|server 2|a|b\0");
  await expectTexts(t, page.locator(".tree li .name"), ["server 1", "idle", "server 2", "my app"]);
  await expectTexts(t, page.locator(".line :is(.source, .stream, .text)"), ["server 2", "my app", "a|b"]);
  await sendStream(t, port, "-input|idle|server 1\0");
  await expectTexts(t, page.locator(".tree li .name"), ["server 2", "my app"]);
});

browse("filters by text, regular expression and severity, and highlights the matches", async (t, visit) => {
  const { view, page } = await sampleView(t, visit);
  const filter = page.getByLabel("Filter", { exact: true });
  await filter.fill("FAILED (c");
  await expectTexts(t, textsOf(page), [PAYMENT]);
  await expectTexts(t, page.locator("mark"), ["failed (c"]);
  await button(page, "Regular expression").click();
  t.regex(await page.getByRole("alert").textContent(), /Invalid regular expression/);
  await filter.fill("\\d00$|^postg");
  await view.send(line("later 300"), line("later 301"));
  await expectTexts(t, page.locator("mark"), ["200", "postg", "500", "300"]);
  t.is(await page.getByRole("alert").count(), 0);
  await page.getByLabel("Matches").selectOption("hide");
  await expectTexts(t, textsOf(page), [PAYMENT, "later 301"]);
  await page.getByLabel("Matches").selectOption("mark");
  await page.getByLabel("Severity").selectOption({ label: "warning and up" });
  await expectTexts(t, textsOf(page), [PAYMENT, SLOW]);
  await expectTexts(t, page.locator("mark"), ["postg"]);
});

browse("each screen has its own bindings and filter, and the URL restores them", async (t, visit) => {
  const { page } = await sampleView(t, visit);
  await page.getByLabel("Severity").selectOption({ label: "err and up" });
  await button(page, "Add a screen").click();
  await box(page, "db1").check();
  await page.getByLabel("Filter", { exact: true }).nth(1).fill("/status");
  await expectTexts(t, textsOf(page, 2), [STATUS]);

  const other = await visit(page.url());
  await expectTexts(t, textsOf(other, 1), [PAYMENT]);
  await expectTexts(t, textsOf(other, 2), [STATUS]);
  await button(other, "Close the screen").first().click();
  await expectTexts(t, other.locator(".line .text"), [STATUS]);
  await other.getByLabel("Filter", { exact: true }).fill("");
  await button(other, "Unbind db1").click();
  await expectTexts(t, textsOf(other), [CART, PAYMENT, SLOW, STATUS]);
});

browse("a pause holds the screen still, and following shows what came meanwhile", async (t, visit) => {
  const { view, page } = await sampleView(t, visit);
  await button(page, "Pause").click();
  await view.send(numberedLines(2));
  await page.getByText("2 new").waitFor();
  t.is(await textsOf(page).count(), 4);
  await button(page, "Follow").click();
  await expectTexts(t, textsOf(page), [CART, PAYMENT, SLOW, STATUS, "number 0", "number 1"]);
  await button(page, "Clear the screen").click();
  await view.send(line("after"));
  await expectTexts(t, textsOf(page), ["after"]);
});

browse("scrolling back pauses and reaches every line, and scrolling to the end follows again", async (t, visit) => {
  const view = await startView(t);
  const page = await visit(view.url);
  await view.send(numberedLines(900));
  await rowOf(page, "number 899").waitFor();
  const travel = (by, wanted) =>
    page.waitForFunction(
      ([by, wanted]) => {
        const list = document.querySelector(".lines");
        const { x, y, height } = list.getBoundingClientRect();
        const at = (down) => document.elementFromPoint(x + 9, y + down).closest(".line")?.lastChild.textContent;
        const number = Number(at(height / 2).split(" ")[1]);
        if (Math.abs(number - (globalThis.number ?? number)) > 25) throw new Error(`jumped to ${number}`);
        globalThis.number = number;
        list.scrollBy(0, by);
        return at(by < 0 ? 10 : height - 10) === wanted;
      },
      [by, wanted],
    );
  await travel(-280, "number 0");
  await button(page, "Follow").waitFor();
  t.true((await textsOf(page).count()) < 900);
  await travel(280, "number 899");
  await page.locator(".lines").evaluate((list) => list.scrollBy(0, 20));
  await button(page, "Pause").waitFor();
});

browse("a click shows the fields, and only what the kernel said is marked as trusted", async (t, visit) => {
  const view = await startView(t, {
    before: `module(load="imuxsock" sysSock.name="@DIR@/log" sysSock.annotate="on" sysSock.parseTrusted="on")
             module(load="mmjsonparse") action(type="mmjsonparse")`,
  });
  const forged = '@cee: {"uid":4711,"order":{"id":12345678901234567890}}';
  await view.daemon.send("log", `<36>local: ${forged}`);
  await view.send(line(forged, { tag: "remote" }));
  const page = await visit(view.url);
  const field = (scope, name) => scope.locator(`dt:text-is("${name}") + dd`);
  const [fields, trusted] = [page.getByLabel("Message fields"), page.getByLabel("Trusted properties")];

  await rowOf(page, "local").click();
  await expectTexts(t, field(trusted, "uid"), [String(process.getuid())]);
  await expectTexts(t, field(fields, "$!uid"), ["4711"]);
  await expectTexts(t, field(fields, "pri-text"), ["auth.warning"]);
  t.regex(await field(fields, "$!order!id").textContent(), /^\d{19,20}$/);
  await button(page, "Close the fields").click();
  await rowOf(page, "remote").click();
  await expectTexts(t, field(fields, "inputname"), ["imtcp"]);
  t.is(await trusted.count(), 0);
  await button(page, "Only this stream").click();
  await expectTexts(t, page.locator(".line .stream"), ["remote"]);
});

browse("the keyboard reaches everything", async (t, visit) => {
  const { page } = await sampleView(t, visit);
  const press = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await press("/", "g", "e", "t", "Enter");
  await expectTexts(t, textsOf(page), [CART, STATUS]);
  await press("k");
  await expectTexts(t, page.locator(".details pre"), [STATUS]);
  await press("ArrowUp");
  await expectTexts(t, page.locator(".details pre"), [CART]);
  await press("Escape");
  await button(page, "Pause").waitFor();
  await press(" ");
  await button(page, "Follow").waitFor();
  await press("End", "n");
  await textsOf(page, 2).first().waitFor();
  await press("s", "ArrowDown", "ArrowDown", " ");
  await expectTexts(t, textsOf(page, 2), [SLOW, STATUS]);
  await press("1", "x", "w");
  await expectTexts(t, page.locator('[data-wrap="false"] .line .text'), [SLOW, STATUS]);
  await press("?");
  await page.getByRole("dialog").waitFor();
  await press("Escape", "v");
  await page.getByText("Default ruleset").waitFor();
  await page.goBack();
  await expectTexts(t, textsOf(page), [SLOW, STATUS]);
});

browse("the theme follows the system until it is switched, and the switch is remembered", async (t, visit) => {
  const { page } = await sampleView(t, visit, { colorScheme: "dark" });
  const isDark = () =>
    page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.documentElement).backgroundColor)) < 128);
  t.true(await isDark());
  await button(page, "Switch between light and dark").click();
  t.false(await isDark());
  await page.reload();
  t.false(await isDark());
});

browse("on a phone, the tree is a drawer and nothing is wider than the page", async (t, visit) => {
  const { page } = await sampleView(t, visit, { viewport: { width: 360, height: 700 } });
  const overflowing = () =>
    page.$$eval("body *", (all) => all.filter((one) => one.getBoundingClientRect().right > 361).map(String));
  t.false(await box(page, "db1").isVisible());
  await button(page, "Choose sources").click();
  await box(page, "db1").check();
  await button(page, "Close the tree").click();
  await expectTexts(t, textsOf(page), [SLOW, STATUS]);
  await rowOf(page, SLOW).click();
  t.deepEqual(await overflowing(), []);
  await page.getByRole("link", { name: "Pipeline" }).click();
  await page.getByText("Default ruleset").waitFor();
  t.deepEqual(await overflowing(), []);
});

browse("the pipeline shows rates, backlog, drops and errors as they change", async (t, visit) => {
  const view = await startView(t, {
    before: `module(load="imuxsock" sysSock.name="@DIR@/log")
      action(name="held" type="omfile" file="@DIR@/out" action.externalState.file="@DIR@/state"
             queue.type="LinkedList" queue.size="3" queue.timeoutEnqueue="0")`,
    files: { state: "SUSPENDED" },
  });
  const page = await visit(`${view.url}#pipeline`);
  const card = (name) => page.getByRole("article", { name, exact: true });
  await expectTexts(t, card("view").locator(".figures span"), ["0 delivered"]);
  await view.daemon.send("log", Array(5).fill("<13>app: text"));
  await expectTexts(t, card("view").locator(".figures span"), ["5 delivered"]);
  await expectTexts(t, card("held").locator(".figures span, .badge"), [
    "down",
    "0 delivered",
    "3 waiting",
    "2 dropped (queue-full)",
  ]);
  t.regex(await card("held").locator(".error").textContent(), /SUSPENDED/);
  t.regex(await card("held queue").textContent(), /3 waiting.*in memory/);
  await expectTexts(t, page.locator(".totals :is(.bad, .warn)"), ["1 failing", "3", "2"]);
  await waitFor(async () => {
    await view.daemon.send("log", "<13>app: text");
    return /^[\d.]*[1-9][\d.]*\/s$/.test(await card("view").locator(".speed").textContent());
  });
  await view.daemon.stop("SIGKILL");
  await page.getByText("these figures are old").waitFor();
});

browse("the pipeline shows each input's last message, and the senders that are silent", async (t, visit) => {
  const view = await startView(t, {
    before: `module(load="imuxsock" sysSock.name="@DIR@/log" silence="1" silence.per="hostname" silence.senders="fw1")`,
  });
  const page = await visit(`${view.url}#pipeline`);
  const card = page.getByRole("article", { name: `imuxsock(${view.daemon.path("log")})` });
  await expectTexts(t, card.locator(".badge, .last"), ["silent", "Last message: none yet"]);
  await expectTexts(t, card.locator("tr.silent td"), ["fw1 (silent)", "0", "0", "none yet"]);
  await view.daemon.send("log", "<13>app: text");
  await card.getByText(/Last message: \d+ s ago/).waitFor();
});
