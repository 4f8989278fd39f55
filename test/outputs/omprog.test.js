import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, renameSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import ava from "ava";
import { freePort, logweir, startDaemon, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";
import { isRunning, NO_ADDON, numbers, start } from "./support.js";

const test = ava.serial;
const COPY = 'while IFS= read -r line; do echo "$line" >>out; done';

function startWith(t, parameters, script, rest = "") {
  const rules = `module(load="omprog")
    action(name="out" type="omprog" binary="@DIR@/program" template="line" ${parameters}) ${rest}`;
  return start(t, rules, { files: { program: `#!/bin/sh\ncd @DIR@\necho $$ >>pids\n${script}\n` } });
}

test("one copy gets all messages in order, on a pipe that it can open by name", async (t) => {
  const daemon = await startWith(t, "", "cat /dev/stdin >out; echo end >>out");
  await daemon.count(0, 20_000);
  await daemon.until(({ delivered }) => delivered === 20_000);
  t.is(await daemon.stop(), 0);
  t.deepEqual(daemon.lines("out"), [...numbers(0, 20_000), "end"]);
  t.is(daemon.lines("pids").length, 1);
});

test("quotes group arguments, no shell reads them, and a record gets its line feed", async (t) => {
  const rules = String.raw`module(load="omprog") template(name="bare" type="string" string="%msg:2:$%")
    action(type="omprog" template="bare" binary="@DIR@/program  one --x=\"a b\" \"\" $HOME;* 'c")`;
  const program = "#!/bin/sh\nexec >@DIR@/out\nprintf '[%s]\\n' \"$@\"\nexec cat\n";
  const daemon = await start(t, rules, { files: { program } });
  await daemon.say("caf\xe9", "b");
  t.deepEqual(await daemon.waitForLines("out", 7), ["[one]", "[--x=a b]", "[]", "[$HOME;*]", "['c]", "caf\xe9", "b"]);
});

test("a quote that is not closed is a config error", async (t) => {
  const path = `${temporaryFolder(t)}/conf`;
  writeFileSync(path, String.raw`module(load="omprog") action(type="omprog" binary="/bin/cat \"a")`);
  const { code, stdout, stderr } = await logweir(["-N1", "-f", path]);
  t.is(code, 1);
  t.regex(stdout + stderr, /double quote that is not closed/);
});

test("what a program leaves unread when it exits goes to the next copy", async (t) => {
  const daemon = await startWith(t, "", 'for n in 1 2 3; do read -r line && echo "$line" >>out; done; exit 3');
  await daemon.count(0, 20);
  t.deepEqual(await daemon.waitForLines("out", 20), numbers(0, 20));
  await daemon.waitForNotice(/exited with status 3/);
  t.is((await daemon.until(({ delivered }) => delivered === 20)).dropped, 0);
});

test("a program that is killed with a full pipe loses nothing", async (t) => {
  const daemon = await startWith(
    t,
    'confirmTimeout="300"',
    "[ -e asleep ] || { echo $$ >asleep; exec sleep 600; }; exec cat >out",
  );
  await daemon.count(0, 3000, 100);
  const [pid] = await daemon.waitForLines("asleep", 1);
  await daemon.until(({ delivered }) => delivered > 0);
  process.kill(Number(pid), "SIGKILL");
  t.deepEqual(await daemon.waitForLines("out", 3000), numbers(0, 3000, 100));
});

test("a program that stops reading suspends its action, delays no file, and resumes", async (t) => {
  const script = "until [ -e go ]; do sleep 0.1; done; exec cat >out";
  const daemon = await startWith(t, 'confirmTimeout="300"', script, "*.* @DIR@/local;line");
  await daemon.count(0, 3000, 100);
  await daemon.waitForLines("local", 3000);
  await daemon.waitForNotice(/suspended.*has read nothing for 300 ms/);
  writeFileSync(daemon.path("go"), "");
  t.deepEqual(await daemon.waitForLines("out", 3000), numbers(0, 3000, 100));
  await daemon.waitForNotice(/resumed/);
  t.is(daemon.lines("pids").length, 1);
});

test("a program that cannot start or confirm fails over", async (t) => {
  const fallback = (name) =>
    `action(type="omfile" file="@DIR@/${name}" template="line" action.execOnlyWhenPreviousIsSuspended="on")`;
  const rest = `${fallback("unready")} action(type="omprog" binary="@DIR@/absent") ${fallback("missing")}`;
  const daemon = await startWith(t, 'confirmMessages="on"', "echo no database", rest);
  await daemon.count(0, 3);
  for (const name of ["unready", "missing"]) t.deepEqual(await daemon.waitForLines(name, 3), numbers(0, 3));
  await daemon.waitForNotice(/absent: it or its interpreter does not exist/);
  await daemon.waitForNotice(/is not ready: it said "no database"/);
});

test("a refused message is sent again to the same copy, and dots keep it from timing out", async (t) => {
  const script = `echo OK
    while read -r line; do
      if [ $line = 1 ] && [ ! -e refused ]; then : >refused; echo "table is locked"; continue; fi
      if [ $line = 2 ]; then for n in $(seq 40); do printf .; sleep 0.1; done; fi
      echo $line >>out; echo OK
    done`;
  const daemon = await startWith(t, 'confirmMessages="on" confirmTimeout="3000" reportFailures="on"', script);
  await daemon.count(0, 4);
  await daemon.until(({ delivered }) => delivered === 4);
  t.deepEqual([daemon.lines("out"), daemon.lines("pids").length], [numbers(0, 4), 1]);
  await daemon.waitForNotice(/answered "table is locked"/);
});

test("a program that does not answer is replaced and killed, with its children", async (t) => {
  const script = `echo OK
    while read -r line; do
      if [ $line = 1 ] && [ ! -e child ]; then trap "" TERM; sleep 600 & echo $! >child; wait; fi
      echo $line >>out; echo OK
    done`;
  const parameters = 'confirmMessages="on" confirmTimeout="2000" signalOnClose="on" closeTimeout="100"';
  const daemon = await startWith(t, parameters, script);
  await daemon.count(0, 3);
  await daemon.until(({ delivered }) => delivered === 3);
  t.deepEqual([...new Set(daemon.lines("out"))], numbers(0, 3));
  await daemon.waitForNotice(/gave no answer within 2000 ms/);
  await waitFor(() => !isRunning(daemon.lines("child")[0]));
});

test("a transaction is repeated from the first message that was not committed", async (t) => {
  const script = `echo OK
    while read -r line; do
      echo "$line" >>out
      case $line in
        BEGIN|END) echo OK ;;
        2) echo PREVIOUS_COMMITTED ;;
        3) [ -e died ] || { : >died; exit 1; }; echo DEFER_COMMIT ;;
        *) echo DEFER_COMMIT ;;
      esac
    done`;
  const parameters = `confirmMessages="on" useTransactions="on" beginTransactionMark="BEGIN" commitTransactionMark="END"
    queue.type="LinkedList" queue.minDequeueBatchSize="5" queue.minDequeueBatchSize.timeout="60000"`;
  const daemon = await startWith(t, parameters, script.replace("read -r", "IFS= read -r"));
  await daemon.say("0", "1", "2", "3", "END");
  await daemon.until(({ delivered }) => delivered === 5);
  t.deepEqual(daemon.lines("out"), ["BEGIN", "0", "1", "2", "3", "BEGIN", "2", "3", " END", "END"]);
});

test("without confirmations, each message still stands between the marks", async (t) => {
  const daemon = await startWith(t, 'useTransactions="on"', "exec cat >out");
  await daemon.count(0, 1000, 50);
  await daemon.until(({ delivered }) => delivered === 1000);
  await daemon.stop();
  t.regex(daemon.text("out"), /^(BEGIN TRANSACTION\n(\d+\n)+COMMIT TRANSACTION\n)+$/);
  t.deepEqual(daemon.text("out").match(/\d+/g), numbers(0, 1000, 50));
});

test("the output file takes both streams, and SIGHUP reopens it and is passed on", async (t) => {
  const script = `exec python3 -uc '
import signal, sys
signal.signal(signal.SIGUSR1, lambda *_: print("signalled"))
for line in sys.stdin: print("out", line.strip()); print("err", line.strip(), file=sys.stderr)
sys.stdout.write("last words")'`;
  const daemon = await startWith(t, 'output="@DIR@/said" hup.signal="USR1"', script);
  await daemon.say("a");
  t.deepEqual((await daemon.waitForLines("said", 2)).sort(), ["err a", "out a"]);
  t.is(statSync(daemon.path("said")).mode & 0o777, 0o600);
  renameSync(daemon.path("said"), daemon.path("said.1"));
  daemon.child.kill("SIGHUP");
  await daemon.waitForLines("said", 1);
  await daemon.stop();
  t.deepEqual(daemon.lines("said"), ["signalled", "last words"]);
});

test("messages that a killed program never read are counted as dropped", async (t) => {
  const daemon = await startWith(t, 'killUnresponsive="on" closeTimeout="100"', "exec sleep 600");
  await daemon.count(0, 5);
  await daemon.until(({ delivered }) => delivered === 5);
  t.is(await daemon.stop(), 0);
  t.regex(daemon.text("own") + daemon.stderr, /dropped 5 messages \(unread/);
  await t.notThrowsAsync(waitFor(() => !isRunning(daemon.lines("pids")[0])));
});

needs(
  test,
  "root",
  "python3",
)("what a killed program never read is counted, even if it is slow to end", async (t) => {
  const daemon = await startWith(t, 'killUnresponsive="on" closeTimeout="100"', "exec sleep 600");
  await daemon.count(0, 5);
  await daemon.until(({ delivered }) => delivered === 5);
  // A parent hears of the end of a traced child only once the tracer has let go of it.
  const script = `
import ctypes, sys
PTRACE_SEIZE = 0x4206
print(ctypes.CDLL(None).ptrace(PTRACE_SEIZE, int(sys.argv[1]), None, None), flush=True)
sys.stdin.read()`;
  const tracer = spawn("python3", ["-c", script, ...(await daemon.waitForLines("pids", 1))]);
  t.teardown(() => tracer.stdin.end());
  await once(tracer.stdout, "data");
  t.is(await daemon.stop(), 0);
  t.regex(daemon.text("own") + daemon.stderr, /dropped 5 messages \(unread/);
});

test("by default, a program that outlasts closeTimeout is left to finish", async (t) => {
  const daemon = await startWith(
    t,
    'closeTimeout="100"',
    `until [ -e go ] || [ ! -e pids ]; do sleep 0.1; done; ${COPY}`,
  );
  await daemon.count(0, 5);
  await daemon.until(({ delivered }) => delivered === 5);
  t.is(await daemon.stop(), 0);
  writeFileSync(daemon.path("go"), "");
  t.deepEqual(await daemon.waitForLines("out", 5), numbers(0, 5));
});

for (const [single, copies] of [
  ["off", 3],
  ["on", 1],
]) {
  test(`three workers run ${copies} with forceSingleInstance ${single}`, async (t) => {
    const script = `until [ $(wc -l <pids) -ge ${copies} ] || [ ! -e pids ]; do sleep 0.05; done
      echo OK; while read -r line; do echo $line >>out; echo OK; done`;
    const parameters = `confirmMessages="on" confirmTimeout="60000" forceSingleInstance="${single}"
      queue.type="LinkedList" queue.workerThreads="3" queue.dequeueBatchSize="4" queue.workerThreadMinimumMessages="1"`;
    const daemon = await startWith(t, parameters, script);
    await daemon.count(0, 100, 3);
    await daemon.until(({ delivered }) => delivered === 100);
    t.deepEqual([daemon.lines("out").sort(), daemon.lines("pids").length], [numbers(0, 100, 3), copies]);
  });
}

test("reloads keep an unchanged program, and replace a changed one without loss", async (t) => {
  const daemon = await startWith(
    t,
    'confirmMessages="on"',
    "echo OK; while read -r line; do echo $line >>out; echo OK; done",
  );
  const config = daemon.text("conf").replace(/^.*\n/, "");
  await daemon.say("first");
  await daemon.until(({ delivered }) => delivered === 1);
  t.true((await daemon.reload(`${config}\n*.* @DIR@/local`)).ok);
  await daemon.count(0, 3000);
  t.is(daemon.lines("pids").length, 1);
  t.true((await daemon.reload(config.replace("confirmMessages", 'closeTimeout="9000" confirmMessages'))).ok);
  await daemon.count(3000, 3100);
  await daemon.until(({ delivered }) => delivered === 3101);
  t.deepEqual([daemon.lines("out"), daemon.lines("pids").length], [["first", ...numbers(0, 3100)], 2]);
});

test("restarts leak no descriptor", async (t) => {
  const script = "echo OK; read -r line; echo $line >>out; echo OK";
  const daemon = await startWith(t, 'confirmMessages="on" output="@DIR@/said"', script);
  const descriptors = () => readdirSync(`/proc/${daemon.child.pid}/fd`).length;
  const before = descriptors();
  await daemon.count(0, 20);
  t.deepEqual(await daemon.waitForLines("out", 20), numbers(0, 20));
  t.true(descriptors() < before + 15);
});

test("it works without the addon", async (t) => {
  const port = await freePort();
  const config = `module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="${port}") module(load="omprog")
    template(name="line" type="string" string="%rawmsg%\\n")
    action(type="omprog" binary="@DIR@/plain" template="line" output="@DIR@/plain.out")
    action(type="omprog" binary="@DIR@/confirms" template="line" confirmMessages="on" output="@DIR@/confirms.out")`;
  const confirms = "#!/bin/sh\necho OK\nwhile read -r line; do echo $line >&2; echo OK; done\n";
  const daemon = await startDaemon(t, config, { env: NO_ADDON, files: { plain: "#!/bin/sh\nexec cat\n", confirms } });
  const lines = numbers(0, 500, 1000).map((number) => `n${number}`);
  connect(port, "127.0.0.1").end(`${lines.join("\n")}\n`);
  for (const name of ["plain.out", "confirms.out"]) t.deepEqual(await daemon.waitForLines(name, 500), lines);
  t.is(await daemon.stop(), 0);
});

test("a record that is answered with OK ends its transaction", async (t) => {
  const script = `echo OK
    while read -r line; do
      echo "$line" >>out
      case $line in 0|2) echo DEFER_COMMIT ;; *) echo OK ;; esac
    done`;
  const parameters = `confirmMessages="on" useTransactions="on" beginTransactionMark="BEGIN"
    queue.type="LinkedList" queue.minDequeueBatchSize="4" queue.minDequeueBatchSize.timeout="60000"`;
  const daemon = await startWith(t, parameters, script);
  await daemon.say("0", "1", "2", "3");
  await daemon.until(({ delivered }) => delivered === 4);
  t.deepEqual(daemon.lines("out"), ["BEGIN", "0", "1", "BEGIN", "2", "3"]);
});
