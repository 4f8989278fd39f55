import { mkdirSync, renameSync } from "node:fs";
import test from "ava";
import { freePort, logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { entryOf, LOOPBACK, sendUdp } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";
import { get } from "../web/support.js";

const QUIET_MODULE = `import { defineInput } from "logweir";
export default defineInput({ name: "imquiet", help: "", parameters: {}, create: () => ({ start() {} }) });`;

const noticesLike = (daemon, pattern) => daemon.lines("own").filter((line) => pattern.test(line));

const sendWhenOpen = (daemon, socket, texts) =>
  waitFor(() =>
    daemon.send(socket, texts).then(
      () => true,
      () => false,
    ),
  );

test("any input is reported as silent once, over a reload, and once when it speaks again", async (t) => {
  const port = await freePort();
  const config = (silence, more = "") => `global(net.enableDNS="off")
    module(load="immark" silence="1") module(load="./quiet.mjs") input(type="imquiet" silence="1s")
    module(load="imudp") input(type="imudp" name="edge" address="${LOOPBACK}" port="${port}" silence="${silence}" ${more})
    *.* @DIR@/out`;
  const daemon = await startDaemon(t, config("1"), { files: { "quiet.mjs": QUIET_MODULE } });
  for (const name of ["immark", "imquiet", "edge"]) await daemon.waitForNotice(RegExp(`${name}: the input is silent`));
  const { stdout } = await logweir(["status", "-i", daemon.path("pid")]);
  t.regex(stdout, /^edge +SILENT .*\n +last message: none yet$/m);

  t.like(await daemon.reload(config("1h", 'rcvbufSize="128k"')), { ok: true });
  t.true((await entryOf(daemon, "edge")).silent);
  await sendUdp(port, ["<13>app: one", "<13>app: two"]);
  await daemon.waitForLines("out", 2);
  await daemon.waitForNotice(/edge: the input speaks again after \d+/);
  const { silent, lastMessageAt } = await entryOf(daemon, "edge");
  t.false(silent);
  t.true(Math.abs(Date.parse(lastMessageAt) - Date.now()) < 60_000);
  t.like(await daemon.reload(config("0")), { ok: true });
  await daemon.stop();
  t.is(noticesLike(daemon, /is silent/).length, 3);
  t.is(noticesLike(daemon, /speaks again/).length, 1);
});

test("each sender is watched by itself, even while a rate limit drops its messages", async (t) => {
  const port = await freePort();
  const daemon = await startDaemon(
    t,
    `global(net.enableDNS="off") module(load="imudp")
     input(type="imudp" name="edge" address="${LOOPBACK}" port="${port}" silence="1" silence.per="sender"
           rateLimit.interval="3600" rateLimit.burst="1")
     *.* @DIR@/out`,
  );
  for (const from of ["127.0.0.2", "127.0.0.3"]) await sendUdp(port, ["<13>app: text"], { from });
  await daemon.waitForNotice(/edge: sender 127.0.0.2 is silent/);
  await daemon.waitForNotice(/edge: sender 127.0.0.3 is silent/);
  await sendUdp(port, ["<13>app: text"], { from: "127.0.0.3" });
  await daemon.waitForNotice(/edge: sender 127.0.0.3 speaks again/);
  t.like((await entryOf(daemon, "edge")).senders, [
    { name: "127.0.0.2", received: 1, dropped: 0, silent: true },
    { name: "127.0.0.3", received: 2, dropped: 2 },
  ]);
});

needs(test, "python3")("what a named limit drops is counted once, for its sender or jail", async (t) => {
  const [dir, port] = [temporaryFolder(t), await freePort()];
  mkdirSync(`${dir}/jails/web`, { recursive: true });
  const common = 'rateLimit.name="one" silence="1h" silence.per="sender"';
  const daemon = await startDaemon(
    t,
    `global(net.enableDNS="off") ratelimit(name="one" interval="3600" burst="1")
     module(load="imudp") input(type="imudp" address="${LOOPBACK}" port="${port}" ${common})
     module(load="imuxsock" sysSock.use="off") input(type="imuxsock" jails="@DIR@/jails/*" socket="log" ${common})
     *.* @DIR@/out`,
    { dir },
  );
  const texts = Array(3).fill("<14>app: text");
  await sendUdp(port, texts);
  await sendWhenOpen(daemon, "jails/web/log", texts);
  const inputs = await waitFor(async () => {
    const limited = (await daemon.status()).inputs.filter(({ dropped }) => dropped === 2);
    return limited.length === 2 && limited;
  });
  t.like(
    inputs,
    [LOOPBACK, "web"].map((name) => ({ senderCount: 1, senders: [{ name, received: 3, dropped: 2 }] })),
  );
});

needs(test, "python3")(
  "each jail has one limit, its own name and its own counts, which outlive a reload",
  async (t) => {
    const [dir, port] = [temporaryFolder(t), await freePort()];
    for (const jail of ["web", "db", "mute"]) mkdirSync(`${dir}/jails/${jail}`, { recursive: true });
    const config = (more) => `module(load="prometheus" port="${port}") module(load="imuxsock" sysSock.use="off")
    input(type="imuxsock" jails="@DIR@/jails/*" socket="log" rateLimit.per="socket" rateLimit.interval="3600"
          rateLimit.burst="3" ${more})
    template(name="line" type="string" string="%hostname%|%syslogtag%|%msg%\\n")
    action(type="omfile" file="@DIR@/out" template="line")`;
    const daemon = await startDaemon(t, config('ignoreHostname="on"'), { dir });
    const jails = () => entryOf(daemon, `imuxsock(${dir}/jails/*/log)`);
    const send = (jail, ...texts) => sendWhenOpen(daemon, `jails/${jail}/log`, texts);
    const at = (text) => `<14>Mar  7 09:00:01 ${text}`;
    await send("web", at("db nginx: GET /"), at("cron[7]: note: done"));
    await send("web", "<14>python error: no time", at("app: dropped"));
    await send("web", at("app: dropped"));
    await send("db", at("postgres: ready"));
    t.deepEqual((await daemon.waitForLines("out", 4)).sort(), [
      "db|postgres:| ready",
      "web|cron[7]:| note: done",
      "web|nginx:| GET /",
      "web|python| error: no time",
    ]);
    await daemon.waitForNotice(/began to drop messages from jail web /);
    await waitFor(async () => (await jails()).received === 6);

    const next = config(
      'useSpecialParser="off" ignoreHostname="on" silence="1" silence.per="jail" silence.senders="mute"',
    );
    t.like(await daemon.reload(next), { ok: true });
    await send("db", "<14>1 2026-03-07T09:00:01Z web app 7 - - text");
    t.is((await daemon.waitForLines("out", 5))[4], "db|app[7]|text");
    await daemon.waitForNotice(/jail mute is silent/);
    const { stdout } = await logweir(["status", "-i", daemon.path("pid")]);
    t.regex(stdout, /JAIL .*\n +mute +SILENT +0 +0 +none yet\n +web +up +5 +2 .* ago\n +db +up +2 +0 /);
    const { body } = await get(`http://${LOOPBACK}:${port}/metrics`);
    for (const series of [
      'silent{.*jail="mute"} 1',
      'received_total{.*jail="web"} 5',
      'dropped_total{.*jail="web"} 2',
    ]) {
      t.regex(body, RegExp(`^logweir_jail_${series}$`, "m"));
    }
    renameSync(`${dir}/jails/db`, `${dir}/db`);
    await waitFor(async () => (await jails()).senderCount === 2);
  },
);

needs(test, "python3")("a jail's first word is its tag, unless ignoreHostname is on", async (t) => {
  const dir = temporaryFolder(t);
  mkdirSync(`${dir}/jails/web`, { recursive: true });
  const daemon = await startDaemon(
    t,
    `module(load="imuxsock" sysSock.use="off") input(type="imuxsock" jails="@DIR@/jails/*" socket="log")
     template(name="line" type="string" string="%hostname%|%syslogtag%|%msg%\\n")
     action(type="omfile" file="@DIR@/out" template="line")`,
    { dir },
  );
  await sendWhenOpen(daemon, "jails/web/log", ["<14>Mar  7 09:00:01 myapp error: disk full"]);
  t.deepEqual(await daemon.waitForLines("out", 1), ["web|myapp| error: disk full"]);
});
