/** omusrmsg, and omfile on terminals. The daemon sees only the test's ptys, utmp and console. */
import { mkdirSync, writeFileSync } from "node:fs";
import ava from "ava";
import { run, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { startPtys } from "../support/ptys.js";
import { waitFor } from "../support/wait.js";
import { start, withMounts } from "./support.js";

const test = needs(ava.serial, "root", "unshare", "utmpdump", "python3");
const RAW = 'global(parser.escapeControlCharactersOnReceive="off")\n';
const [USER_PROCESS, DEAD_PROCESS] = [7, 8];

/** `names` get a pty each; the first is also /dev/console. */
async function startOnTerminals(t, names, rules) {
  const [dir, ptys] = [temporaryFolder(t), startPtys(t)];
  const paths = {};
  for (const name of names) paths[name] = await ptys.plug(`${dir}/${name}`);
  mkdirSync(`${dir}/run/systemd/sessions`, { recursive: true });
  const wrapper = withMounts(`mount --bind ${dir}/run /run
    mount -t tmpfs none ${dir}/dev; mkdir ${dir}/dev/pts; mknod -m 666 ${dir}/dev/null c 1 3
    ${Object.values(paths)
      .map((path) => `: >${dir}${path}; mount --bind ${path} ${dir}${path}`)
      .join("\n")}
    : >${dir}/dev/console; mount --bind ${paths[names[0]]} ${dir}/dev/console
    ln -s ${paths[names.at(-1)]} ${dir}/dev/alias
    mount --rbind ${dir}/dev /dev`);
  mkdirSync(`${dir}/dev`);
  const daemon = await start(t, RAW + rules, { dir, wrapper });
  const screens = Object.fromEntries(names.map((name) => [name, ""]));
  const read = async (name) => {
    screens[name] += Buffer.from(await ptys.received(`${dir}/${name}`), "hex").toString("latin1");
    return screens[name];
  };
  return {
    daemon,
    paths,
    read,
    readUntil: (name, end) => waitFor(async () => (await read(name)).includes(end) && screens[name]),
    /** Takes [user, terminal, type, pid]. */
    async logIn(...logins) {
      const lines = logins.map(([user, name, type = USER_PROCESS, pid = process.pid]) => {
        const line = paths[name]?.slice("/dev/".length) ?? name;
        const fields = [type, String(pid).padStart(5, "0"), "id  ", user, line, "host", "0.0.0.0"];
        return `${[...fields, "2026-01-01T00:00:00,000000+00:00"].map((field) => `[${field}]`).join(" ")}\n`;
      });
      t.is((await run("utmpdump", ["-r", "-o", `${dir}/run/utmp`], { input: lines.join("") })).code, 0);
    },
  };
}

test("wall reaches all who are logged in, and a list only its users", async (t) => {
  const rules = '*.emerg :omusrmsg:*\n*.=info action(name="out" type="omusrmsg" users="carol,ann")';
  const { daemon, logIn, read, readUntil } = await startOnTerminals(t, ["a", "b", "gone"], rules);
  await logIn(["ann", "a"], ["bob", "b"], ["ann", "gone", DEAD_PROCESS], ["ann", ":0"], ["ann", "pts/../null"]);
  await daemon.say("for ann \x1b[2J\x9b caf\xc3\xa9");
  t.is(await readUntil("a", "\n\r"), " app: for ann #033[2J#233 caf\xc3\xa9\n\r");
  await daemon.send("log", "<8>app: fire");
  const wall = await readUntil("b", "fire\n\r");
  t.true(wall.startsWith("\r\n\x07Message from syslogd@"));
  t.true(wall.endsWith(" ...\r\n app: fire\n\r"));
  await readUntil("a", "fire");
  t.is(await read("gone"), "");
  t.is((await daemon.until(({ delivered }) => delivered === 1)).dropped, 0);
});

test("without utmp, logind's sessions count, and having nobody to tell is no loss", async (t) => {
  const { daemon, paths, readUntil } = await startOnTerminals(
    t,
    ["a"],
    'action(name="out" type="omusrmsg" users="ann")',
  );
  await daemon.say("unseen");
  await daemon.until(({ delivered }) => delivered === 1);
  const session = `USER=ann\nSTATE=active\nCLASS=user\nTTY=${paths.a.slice("/dev/".length)}\nLEADER=${process.pid}\n`;
  writeFileSync(daemon.path("run/systemd/sessions/4"), session);
  await daemon.say("seen");
  t.is(await readUntil("a", "\n\r"), " app: seen\n\r");
});

test("a terminal that another user has taken over from a crashed login gets nothing", async (t) => {
  const rules = 'action(name="out" type="omusrmsg" users="root")';
  const { daemon, paths, logIn, read } = await startOnTerminals(t, ["a"], rules);
  await logIn(["root", "a", USER_PROCESS, 2 ** 22 + 1]);
  await run("chown", ["65534", paths.a]);
  await daemon.say("secret");
  await daemon.until(({ delivered }) => delivered === 1);
  t.is(await read("a"), "");
});

test("a terminal that takes nothing holds up no other, and what it missed is counted", async (t) => {
  const rules = 'action(name="out" type="omusrmsg" users="ann") action(type="omusrmsg" users="bob")';
  const { daemon, logIn, readUntil } = await startOnTerminals(t, ["stuck", "b"], rules);
  await logIn(["ann", "stuck"], ["bob", "b"]);
  await daemon.count(0, 1000, 200);
  const { drops } = await daemon.until(({ accepted, waiting }) => accepted === 1000 && waiting === 0);
  t.true(drops.rejected > 0);
  await daemon.waitForNotice(/of ann takes no more output/);
  await readUntil("b", "0\n\r");
  t.is(await daemon.stop(), 0);
});

test("omfile writes to the console and to a link to a terminal, with controls spelled out", async (t) => {
  const { daemon, readUntil } = await startOnTerminals(
    t,
    ["console", "b"],
    "*.* /dev/console;line\n*.* /dev/alias;line",
  );
  await daemon.say("a\x1b[31mb");
  for (const name of ["console", "b"]) t.is(await readUntil(name, "\n"), "a#033[31mb\n");
});

test("a stuck console keeps a bounded backlog, delays no file, and goes on with whole lines", async (t) => {
  const rules = 'action(name="out" type="omfile" file="/dev/console" template="line")\n*.* @DIR@/local;line';
  const { daemon, readUntil } = await startOnTerminals(t, ["console"], rules);
  await daemon.say("first");
  await readUntil("console", "first");
  await daemon.count(0, 2000, 1000);
  await daemon.waitForLines("local", 2001);
  const { waiting, dropped } = await daemon.until(({ state }) => state === "down");
  t.true(waiting < 1200 && dropped > 0);
  t.regex(await readUntil("console", `${"0".repeat(997)}150\n`), /^first\n(\d{1000}\n)+\d*$/);
  t.is(await daemon.stop(), 0);
});
