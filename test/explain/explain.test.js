import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { logweir, temporaryFolder } from "../support/daemon.js";

const CONFIG = `module(load="imuxsock" sysSock.name="log") module(load="imtcp") module(load="mmanon")
input(type="imtcp" port="10514" name="edge" ruleset="remote")
template(name="path" type="string" string="/logs/%hostname%.log")
template(name="line" type="string" string="%$.kind%:%msg%\\n")
mail.* action(type="omfile" file="/logs/mail")
if $msg contains "login" then {
  set $.kind = "auth";
  action(type="mmanon")
  action(type="omfile" file="/logs/auth" template="line")
  action(type="omfile" file="/logs/spare" action.execOnlyWhenPreviousIsSuspended="on")
  stop
}
ruleset(name="store" queue.type="LinkedList" queue.filename="spool") { action(type="omfile" dynaFile="path" template="line") }
ruleset(name="remote") { set $.kind = $fromhost-ip; call store set $.kind = "later"; }
`;

async function explain(t, args, { config = CONFIG, input } = {}) {
  const cwd = temporaryFolder(t);
  writeFileSync(join(cwd, "conf"), config.replaceAll("/logs", cwd));
  const result = await logweir(["explain", "-f", "conf", ...args], { cwd, input });
  t.deepEqual(readdirSync(cwd), ["conf"]);
  return { ...result, stdout: result.stdout.replaceAll(cwd, "/logs") };
}

test("it shows the fields, each rule with its line, the variables and each action's bytes", async (t) => {
  const input = Buffer.from("<38>sshd[7]: login from 192.0.2.9 caf\xc3\xa9 \xff\xc2\x9b\n", "latin1");
  const { code, stdout } = await explain(t, ["-"], { input });
  t.is(code, 0);
  for (const pattern of [
    /as imuxsock log reads it/,
    /pri-text +"auth.info"\n/,
    /programname +"sshd"\n/,
    /conf:5 +no match mail\.\*\n/,
    /conf:6 +match +\$msg contains "login"\n/,
    /conf:7 +set +\$\.kind = "auth"\n/,
    /conf:8 +modify +mmanon\n +msg +" login from 192\.0\.0\.0 /,
    /conf:9 +action +omfile \/logs\/auth\n +template line: "auth: login from 192\.0\.0\.0 café \\xff\\xc2\\x9b\\n"\n/,
    /only while the action before it is suspended/,
    /conf:11 +stop\n/,
    /1 action gets this message, and 1 more may\.\n$/,
  ]) {
    t.regex(stdout, pattern);
  }
});

test("--input and --from choose the parser, the ruleset and the sender", async (t) => {
  const args = ["--json", "--input", "edge", "--from", "gw,192.0.2.7", "<13>Mar  7 09:00:01 db1 app: hello"];
  const { ruleset, fields, steps, variables } = JSON.parse((await explain(t, args)).stdout);
  t.is(ruleset, "remote");
  t.like(fields, { hostname: "db1", fromhost: "gw", "fromhost-ip": "192.0.2.7", inputname: "edge" });
  t.deepEqual(
    steps.map(({ kind }) => kind),
    ["variable", "call", "variable", "dequeue", "action"],
  );
  t.like(steps[4], { file: "conf", line: 13 });
  const rendered = Object.fromEntries(steps[4].renderings.map(({ template, text }) => [template, text]));
  t.deepEqual(rendered, { path: "/logs/db1.log", line: "192.0.2.7: hello\n" });
  t.deepEqual(variables, { "$.": '{ "kind": "later" }' });
});

test("an unknown input is refused with the nearest name", async (t) => {
  const { code, stderr } = await explain(t, ["--input", "egde", "hello"]);
  t.is(code, 1);
  t.regex(stderr, /no input "egde"; did you mean "edge"\?/);
});

test("a faulty rule is shown as skipped, and no secret is shown", async (t) => {
  const config = `if $nosuch then stop
    if $msg != "" then action(type="omfile" file="/logs/a" password="hunter2")`;
  const { stdout, stderr } = await explain(t, ["<13>web1 app: hello"], { config });
  t.regex(stdout, /conf:1 +skipped/);
  t.regex(stderr, /no property "\$nosuch"/);
  t.notRegex(stdout + stderr, /hunter2/);
});
