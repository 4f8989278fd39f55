import test from "ava";
import { JOURNALD_PEERS, privateJournal } from "../support/journald.js";
import { waitForCounter } from "../support/network.js";
import { needs } from "../support/peers.js";
import { sideBySide } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";
import { INPUT, start } from "./support.js";

const withJournald = needs(test.serial, ...JOURNALD_PEERS);
const LOAD = 'module(load="omjournal")\n';

/** The fields that a config decides. */
function fieldsOf(entry) {
  return Object.fromEntries(Object.entries(entry).filter(([name]) => !/^(?:_|CODE_|LOGWEIR_)/.test(name)));
}

withJournald("entries have rsyslog's fields, by default and from list and subtree templates", async (t) => {
  const journal = await privateJournal(t);
  await journal.start();
  const config = `${INPUT}${LOAD}
    template(name="list" type="list") {
      property(name="msg" outName="MESSAGE" position.from="2")
      property(name="syslogseverity" outName="PRIORITY")
      property(name="$!unset" outName="UNSET")
      constant(value="left out")
      constant(value="two\\nlines" outName="EVENT_TYPE")
      constant(value="list" outName="SYSLOG_IDENTIFIER")
    }
    template(name="tree" type="subtree" subtree="$!")
    set $!MESSAGE = $msg; set $!COUNT = 5; set $!SYSLOG_IDENTIFIER = "tree";
    action(type="omjournal" template="list")
    action(type="omjournal" template="tree")
    action(type="omjournal")`;
  let seen = 0;
  const play = async (daemon) => {
    // rsyslog 8.2608 writes the whole PRI as PRIORITY, which is the same only for the facility kern.
    await daemon.send("log", "<3>app[12]: caf\xc3\xa9");
    seen += 3;
    const entries = (await journal.entries(seen)).slice(-3).map(fieldsOf);
    return entries.sort((one, other) => one.SYSLOG_IDENTIFIER.localeCompare(other.SYSLOG_IDENTIFIER));
  };
  await sideBySide(t, "omjournal", config, play, { wrapper: journal.wrapper });
});

withJournald("messages wait for journald; text adds no field, and journald takes every name and size", async (t) => {
  const journal = await privateJournal(t);
  const daemon = await start(
    t,
    `global(parser.escapeControlCharactersOnReceive="off" maxMessageSize="150k") ${LOAD}
    template(name="tree" type="subtree" subtree="$!")
    set $!user.name = "ann"; set $!_pid = 7; set $!2fa = "yes"; set $!tree!leaf = 1; set $!copy = $msg;
    action(type="omjournal" name="out")
    action(type="omjournal" name="apart" namespace="apart" template="tree")`,
    { wrapper: journal.wrapper },
  );
  await daemon.send("log", "<35>app: a\nPRIORITY=0", `<35>app: ${"x".repeat(140_000)}`);
  await daemon.until(({ lastError }) => /cannot send to \/run\/systemd\/journal\/socket/.test(lastError));
  await journal.start();
  await journal.start({ namespace: "apart" });
  const [plain, long] = (await journal.entries(2)).map(fieldsOf);
  t.deepEqual(plain, { MESSAGE: " a\nPRIORITY=0", PRIORITY: "3", SYSLOG_FACILITY: "4", SYSLOG_IDENTIFIER: "app:" });
  t.is(long.MESSAGE.length, 140_001);
  const [tree, cut] = (await journal.entries(2, "--namespace=apart")).map(fieldsOf);
  const { MESSAGE } = plain;
  const names = { USER_NAME: "ann", PID: "7", X_2FA: "yes", TREE: '{ "leaf": 1 }' };
  t.deepEqual(tree, { ...names, COPY: MESSAGE, MESSAGE, SYSLOG_IDENTIFIER: "logweir" });
  t.like(cut, names);
  t.true(cut.MESSAGE.length > 99_000 && cut.MESSAGE.length < 100_000);
  t.is((await daemon.action("apart")).counters.truncated, 1);
});

const LOOP = `${LOAD}action(type="omjournal" name="out") action(type="omfile" file="@DIR@/out" template="line")`;

for (const [title, under] of [
  ["", []],
  [", also by a journald that cannot send under our pid", ["setpriv", "--bounding-set=-sys_admin"]],
]) {
  withJournald(`what it writes is not taken in again when journald forwards it${title}`, async (t) => {
    const journal = await privateJournal(t);
    await journal.start({ under });
    const daemon = await start(
      t,
      `input(type="imuxsock" socket="/run/systemd/journal/syslog" ignoreOwnMessages="off")
      template(name="odd" type="list") { constant(value="a[1]: b" outName="SYSLOG_IDENTIFIER") }
      ${LOOP} action(type="omjournal" template="odd")`,
      { wrapper: journal.wrapper },
    );
    const lookalike = `two[${daemon.child.pid}]: not ours`;
    await daemon.say("one");
    await journal.inside(["logger", "--socket=/run/systemd/journal/dev-log", "--tag=sudo", lookalike]);
    await waitFor(async () => (await daemon.status()).inputs.some(({ drops }) => drops["own-message"] === 4));
    t.deepEqual((await daemon.waitForLines("out", 2)).sort(), ["one", lookalike]);
    t.is((await daemon.action()).accepted, 2);
  });
}

withJournald("imjournal leaves out what it wrote, also before a restart, but nothing of another user", async (t) => {
  const journal = await privateJournal(t);
  await journal.start();
  const config = `module(load="imjournal") if $programname == "systemd-journald" then stop\n${LOOP}`;
  const first = await start(t, config, { wrapper: journal.wrapper });
  await first.say("one");
  await waitForCounter(first, "imjournal", "own-message", 1);
  await first.stop();
  const [{ LOGWEIR_WRITER }] = await journal.entries(1);
  const input = `MESSAGE= forged\nLOGWEIR_WRITER=${LOGWEIR_WRITER}\n`;
  await journal.inside(["setpriv", "--reuid=65534", "logger", "--journald"], { input });
  const second = await start(t, config, { wrapper: journal.wrapper, dir: first.dir });
  await waitForCounter(second, "imjournal", "own-message", 2);
  t.deepEqual(await second.waitForLines("out", 2), ["one", "forged"]);
  t.is((await second.action()).accepted, 1);
});
