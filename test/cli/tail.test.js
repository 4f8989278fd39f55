import { spawn } from "node:child_process";
import { once } from "node:events";
import test from "ava";
import { CLI, freePort, logweir, startDaemon } from "../support/daemon.js";
import { asLines, LOOPBACK, sendStream, waitForCounter } from "../support/network.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const at = (pri, text) => `<${pri}>Mar  7 09:00:00 web1 ${text}`;
/** Passes every filter of these tests. */
const MARKER = "app: id=0 marker";

async function start(t) {
  const port = await freePort();
  const daemon = await startDaemon(
    t,
    `global(parser.escapeControlCharactersOnReceive="off")
     module(load="imtcp") input(type="imtcp" address="${LOOPBACK}" port="${port}")
     action(name="file" type="omfile" file="@DIR@/out")`,
  );
  const send = (...lines) => sendStream(t, port, asLines(lines.flat()));

  /** Resolves once it follows. With `terminal`, its output is a pty. */
  async function tail(args, { terminal = false, env = {} } = {}) {
    const words = [process.execPath, CLI, "tail", "-f", "-i", daemon.path("pid"), ...args];
    const [command, ...rest] = terminal ? ["script", "-qc", `'${words.join("' '")}'`, "/dev/null"] : words;
    const child = spawn(command, rest, { env: { ...process.env, TERM: "xterm", NO_COLOR: "", ...env } });
    t.teardown(() => child.kill("SIGKILL"));
    const seen = { child, stdout: "", stderr: "", exited: once(child, "close") };
    for (const name of ["stdout", "stderr"]) {
      child[name].setEncoding("utf8").on("data", (chunk) => {
        seen[name] += chunk;
      });
    }
    const sync = (word) =>
      waitFor(() => seen.stdout.includes(word) || send(at(11, `${MARKER} ${word}`)).then(() => false));
    await sync("begin");
    seen.lines = async () => {
      await sync("finish");
      return seen.stdout
        .split(/\r?\n/)
        .slice(0, -1)
        .filter((line) => !line.includes("marker"));
    };
    return seen;
  }
  return { daemon, send, tail };
}

test.serial("prints plain lines into a pipe, without control bytes, until the daemon stops", async (t) => {
  const { daemon, send, tail } = await start(t);
  const [plain, json] = await Promise.all([tail([]), tail(["--json"])]);
  await send(at(11, "app[7]: caf\xc3\xa9"), at(14, "a\x1bb: \x1b]0;title\x07\r\x7f \xc2\x9b \x9b \xff"));
  t.deepEqual(await plain.lines(), [
    "Mar  7 09:00:00 web1 app[7]: café",
    "Mar  7 09:00:00 web1 a#033b: #033]0;title#007#015#177 #302#233 #233 \ufffd",
  ]);
  const [first, second] = (await json.lines()).map((line) => JSON.parse(line));
  t.like(first, { hostname: "web1", syslogtag: "app[7]:", msg: " café", facility: "user", severity: "err" });
  t.is(second.msg, " \x1b]0;title\x07\r\x7f \x9b \ufffd \ufffd");
  t.notRegex(json.stdout, /[\0-\t\v-\x1f\x7f-\x9f]/);
  await daemon.stop();
  t.deepEqual(await plain.exited, [0, null]);
  t.is(plain.stderr, "logweir: the daemon has stopped\n");
});

test.serial("--filter and --grep choose messages, also after a reload", async (t) => {
  const { daemon, send, tail } = await start(t);
  const tails = await Promise.all([
    tail(["--filter", '$syslogseverity <= 3 and $programname == "app"']),
    tail(["--grep", "^ID=\\d+ |(a+)+$", "--ignore-case"]),
    tail(["--grep", "app: id", "--filter", "$syslogseverity == 3"]),
  ]);
  await daemon.reload();
  await send(at(11, "app: one"), at(14, "app: id=22 two"), at(11, `db: x id=3 ${"a".repeat(500)}!`), at(11, "app: id"));
  const texts = [];
  for (const one of tails) texts.push((await one.lines()).map((line) => line.split(": ")[1]));
  t.deepEqual(texts, [["one", "id"], ["id=22 two"], ["id"]]);
});

test.serial("a faulty filter or pattern, and a missing daemon, are explained", async (t) => {
  const { daemon } = await start(t);
  for (const [args, cause] of [
    [["--filter", "$mgs contains 'x'"], /--filter is not valid.*did you mean.*msg/s],
    [["--filter", "$msg contains"], /--filter is not valid/],
    [["--grep", "a("], /--grep is not valid/],
    [["--control", daemon.path("none")], /no daemon is running there/],
  ]) {
    const { code, stderr } = await logweir(["tail", "-i", daemon.path("pid"), ...args]);
    t.is(code, 1);
    t.regex(stderr, cause);
  }
});

needs(test.serial, "script")("colours by severity on a terminal, unless NO_COLOR is set", async (t) => {
  const { send, tail } = await start(t);
  const [colored, plain] = await Promise.all([
    tail([], { terminal: true }),
    tail([], { terminal: true, env: { NO_COLOR: "1" } }),
  ]);
  await send(at(12, "app: careful"));
  t.deepEqual(await colored.lines(), ["\x1b[33mMar  7 09:00:00 web1 app: careful\x1b[0m"]);
  t.deepEqual(await plain.lines(), ["Mar  7 09:00:00 web1 app: careful"]);
});

test.serial("a reader that stalls holds up nothing, and is told how many it missed", async (t) => {
  const { daemon, send, tail } = await start(t);
  const seen = await tail([]);
  seen.child.kill("SIGSTOP");
  const count = 10_000;
  await send(Array(count).fill(at(14, `app: ${"x".repeat(1000)}`)));
  await waitForCounter(daemon, "file", "delivered", count);
  seen.child.kill("SIGCONT");
  const [, skipped] = await waitFor(() => /skipped (\d+) messages/.exec(seen.stderr));
  t.is((await seen.lines()).length + Number(skipped), count);
});
