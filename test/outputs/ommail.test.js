import { spawn } from "node:child_process";
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import test from "ava";
import { certificateMaker } from "../support/certificates.js";
import { freePort, logweir, run, temporaryFolder } from "../support/daemon.js";
import { collectTcp } from "../support/network.js";
import { needs } from "../support/peers.js";
import { sideBySide } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";
import { checkConfig, INPUT, start } from "./support.js";

const SERVER = fileURLToPath(new URL("../support/smtp-server.py", import.meta.url));
const withServer = needs(test.serial, "/usr/lib/python3/dist-packages/aiosmtpd", "openssl");

async function startMailServer(t, options = {}) {
  const child = spawn("/usr/bin/python3", ["-Wignore", SERVER, JSON.stringify(options)], { stdio: "pipe" });
  t.teardown(() => child.kill("SIGKILL"));
  const lines = [];
  createInterface(child.stdout).on("line", (line) => lines.push(JSON.parse(line)));
  return {
    port: await waitFor(() => lines[0], "the mail server"),
    mails: (count) => waitFor(() => lines.length > count && lines.slice(1), `${count} mails`),
  };
}

const LOAD = 'module(load="ommail")\n';
const action = ({ port }, more, name = "out") =>
  `action(type="ommail" name="${name}" server="127.0.0.1" port="${port}" mailFrom="log@a.test" ${more})\n`;
const TO_OPS = 'mailTo="ops@a.test" template="line"';

withServer("the mails of modern and legacy actions are those of rsyslog", async (t) => {
  const server = await startMailServer(t);
  const config = `${INPUT}${LOAD}
    template(name="subject" type="string" string="%programname%\\nsays%msg%")
    ${action(server, 'mailTo=["a@a.test", "b@a.test"] template="line"', "a")}
    ${action(server, 'mailTo="c@a.test" subject.template="subject" body.enable="off"', "b")}
    ${action(server, 'mailTo="d@a.test" subject.text="fixed %msg%" template="line"', "c")}
    $ActionMailSMTPServer 127.0.0.1
    $ActionMailSMTPPort ${server.port}
    $ActionMailFrom old@a.test
    $ActionMailTo e@a.test
    $ActionMailTo f@a.test
    $ActionMailSubject subject
    *.* :ommail:;line
    $ActionMailTo g@a.test
    $ActionMailEnableBody off
    *.* :ommail:\n`;
  let seen = 0;
  await sideBySide(t, "ommail", config, async (daemon) => {
    await daemon.send("log", "<14>app: .caf\xc3\xa9");
    seen += 5;
    const mails = (await server.mails(seen)).slice(-5);
    // rsyslog ends a body with a line end of its own, also where the template has one.
    return mails
      .map(({ from, to, subject, body }) => ({ from, to, subject, body: body.trimEnd() }))
      .sort((one, other) => one.to[0].localeCompare(other.to[0]));
  });
});

withServer("message text stays in the subject and the body", async (t) => {
  const server = await startMailServer(t);
  const daemon = await start(
    t,
    `global(parser.escapeControlCharactersOnReceive="off") ${LOAD} ${action(server, `${TO_OPS} subject.template="line"`)}`,
  );
  const texts = [
    "a\r\nBcc: x@b.test\r\n\r\nb",
    "a\n.\nMAIL FROM:<x@b.test>\r.\r",
    "=?utf-8?q?=0ABcc:_x?=",
    "y".repeat(3000),
    "\xff\x01z",
  ];
  await daemon.say(texts);
  const mails = await server.mails(texts.length);
  t.deepEqual(
    mails.map(({ subject }) => subject.trimEnd()),
    ["a  Bcc: x@b.test    b", "a . MAIL FROM:<x@b.test> .", texts[2], "y".repeat(900), "\ufffd z"],
  );
  t.deepEqual(
    mails.map(({ body }) => body),
    ["a\nBcc: x@b.test\n\nb\n", "a\n.\nMAIL FROM:<x@b.test>\n.\n", `${texts[2]}\n`, `${texts[3]}\n`, "\ufffd\x01z\n"],
  );
  for (const { to, headers } of mails) t.deepEqual([to, headers], [["ops@a.test"], mails[3].headers]);
});

withServer("it logs in over TLS only, and only to a server that it trusts", async (t) => {
  const { make } = certificateMaker(temporaryFolder(t));
  const [ca, otherCa] = [make("ca"), make("other")];
  const { cert, key } = make("mail", { issuer: ca, extensions: ["subjectAltName=IP:127.0.0.1"] });
  const [upgrading, implicit, plain] = await Promise.all([
    startMailServer(t, { tls: "starttls", cert, key, login: ["me", "hunter22"] }),
    startMailServer(t, { tls: "implicit", cert, key }),
    startMailServer(t),
  ]);
  const login = (password, trusted = ca) => `${TO_OPS} uid="me" pwd="${password}" tls.caCert="${trusted.cert}"`;
  const daemon = await start(
    t,
    LOAD +
      action(upgrading, login("hunter22")) +
      action(implicit, `${TO_OPS} tls="implicit" tls.caCert="${ca.cert}"`, "implicit") +
      action(upgrading, login("hunter23"), "password") +
      action(upgrading, login("hunter22", otherCa), "untrusted") +
      action(plain, login("hunter22"), "plain") +
      action(plain, `${TO_OPS} tls="implicit"`, "handshake"),
  );
  await daemon.say("one");
  t.like(await upgrading.mails(1), [{ body: "one\n", isSecure: true, isLoggedIn: true }]);
  t.like(await implicit.mails(1), [{ body: "one\n", isSecure: true }]);
  const errors = {
    password: /535 \*\*\* is wrong/,
    untrusted: /certificate/,
    plain: /STARTTLS/,
    handshake: /not speak TLS/,
  };
  for (const [name, error] of Object.entries(errors)) {
    const { lastError, waiting } = await daemon.until(({ state }) => state === "down", name);
    t.regex(lastError, error);
    t.is(waiting, 1);
  }
  const shown = [["check"], ["explain", "hello"]].map((args) => logweir([...args, "-f", daemon.path("conf")]));
  t.notRegex(JSON.stringify([await daemon.status(), daemon.lines("own"), await Promise.all(shown)]), /hunter/);
});

withServer("a refused mail or recipient costs no other, and one that is put off gets the mail later", async (t) => {
  const server = await startMailServer(t);
  const daemon = await start(
    t,
    LOAD +
      action(server, 'mailTo=["ops@a.test", "unknown@a.test", "grey@a.test"] template="line"') +
      action(server, 'mailTo="unknown@a.test"', "nobody"),
  );
  await daemon.say("one", "spam", "two");
  t.like(await daemon.until(({ delivered }) => delivered === 2), {
    drops: { rejected: 1 },
    counters: { "recipients.refused": 2 },
  });
  t.deepEqual(
    (await server.mails(3)).map(({ to, body }) => `${to} ${body}`),
    ["ops@a.test one\n", "grey@a.test one\n", "grey@a.test,ops@a.test two\n"],
  );
  await daemon.waitForNotice(/unknown@a.test did not get a mail: .*550 no such user/);
  await daemon.until(({ waiting, lastError }) => waiting === 3 && /550 no such user/.test(lastError), "nobody");
});

withServer("a recipient that is put off for 15 minutes holds up the others no longer", async (t) => {
  const server = await startMailServer(t);
  const clock = `${temporaryFolder(t)}/clock.cjs`;
  writeFileSync(
    clock,
    `const { uptime } = process;
    process.on("SIGWINCH", () => { process.uptime = () => uptime() + 15 * 60; });`,
  );
  const daemon = await start(t, LOAD + action(server, 'mailTo=["ops@a.test", "full@a.test"] template="line"'), {
    env: { NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ""} --require=${clock}` },
  });
  await daemon.say("one", "two");
  await daemon.until(({ waiting, lastError }) => waiting === 2 && /452 mailbox full/.test(lastError));
  daemon.child.kill("SIGWINCH");
  t.like(await daemon.until(({ delivered }) => delivered === 2), { counters: { "recipients.refused": 2 } });
  t.deepEqual(
    (await server.mails(2)).map(({ to, body }) => `${to} ${body}`),
    ["ops@a.test one\n", "ops@a.test two\n"],
  );
});

withServer(
  "mails wait for a server that is away, and one that hangs holds up neither files nor the stop",
  async (t) => {
    const [away, silent] = [{ port: await freePort() }, await collectTcp(t)];
    const daemon = await start(
      t,
      `${LOAD + action(away, TO_OPS) + action(silent, `${TO_OPS} timeout="1"`, "short") + action(silent, TO_OPS, "long")}
    action(type="omfile" file="@DIR@/out" template="line")`,
    );
    await daemon.say("one", "two");
    t.deepEqual(await daemon.waitForLines("out", 2), ["one", "two"]);
    await daemon.until(({ lastError }) => /refused/i.test(lastError));
    const server = await startMailServer(t, away);
    t.like(await server.mails(2), [{ body: "one\n" }, { body: "two\n" }]);
    await daemon.until(({ lastError }) => /no greeting within 1 s/.test(lastError), "short");
    t.is(await daemon.stop(), 0);
  },
);

test.serial("sendmail gets the addresses as arguments, and its status decides what becomes of a mail", async (t) => {
  const sendmail = `#!/bin/sh
    mail=$(cat)
    case $mail in *spam) echo "bad mail" >&2; exit 65;; esac
    [ -e @DIR@/busy ] || { touch @DIR@/busy; echo "try later" >&2; exit 75; }
    [ -e @DIR@/hung ] || { touch @DIR@/hung; sleep 100; }
    printf '%s\\n%s\\n' "$*" "$mail" >> @DIR@/out`;
  const daemon = await start(
    t,
    `${LOAD}action(type="ommail" name="out" mode="sendmail" sendmail.binary="@DIR@/sendmail" timeout="2"
      mailFrom="log@a.test" mailTo=["-x@a.test", "root"] template="line")`,
    { files: { sendmail } },
  );
  await daemon.say("spam", "one");
  t.deepEqual((await daemon.until(({ delivered }) => delivered === 1)).drops, { rejected: 1 });
  t.regex(readFileSync(daemon.path("out"), "utf8"), /^-i -f log@a.test -- -x@a.test root\nDate: [^\r]*\n\none\n$/);
  await daemon.waitForNotice(/exited with status 65: bad mail/);
});

test("check says how to install nodemailer where it is missing", async (t) => {
  const [dir, root] = [temporaryFolder(t), fileURLToPath(new URL("../..", import.meta.url))];
  for (const name of ["dist", "package.json"]) cpSync(root + name, `${dir}/${name}`, { recursive: true });
  mkdirSync(`${dir}/node_modules`);
  for (const name of readdirSync(`${root}node_modules`)) {
    if (name !== "nodemailer") symlinkSync(`${root}node_modules/${name}`, `${dir}/node_modules/${name}`);
  }
  writeFileSync(`${dir}/conf`, LOAD + action({ port: 1 }, 'mailTo="a"'));
  const { stdout, stderr } = await run(process.execPath, [`${dir}/dist/cli.js`, "check", "-f", `${dir}/conf`]);
  t.regex(stdout + stderr, /error: .*nodemailer is not installed; install it with: npm install/);
});

test("check names a setting that cannot work", async (t) => {
  const faults = {
    'mailTo="a@a.test\\r\\nBcc: b@a.test"': /takes one plain address/,
    'mailTo="a" subject.text="a" subject.template="RSYSLOG_FileFormat"': /either subject.template or subject.text/,
    'mailTo="a" uid="me"': /needs both uid and pwd/,
    'mailTo="a" tls="off" tls.caCert="/a"': /tls.caCert needs tls="starttls"/,
    'mailTo="a" mode="sendmail" tls="starttls"': /tls is for mode="smtp"/,
  };
  const report = await checkConfig(
    t,
    LOAD +
      Object.keys(faults)
        .map((more) => action({ port: 1 }, more).replace('name="out"', ""))
        .join(""),
  );
  for (const pattern of Object.values(faults)) t.regex(report, pattern);
});
