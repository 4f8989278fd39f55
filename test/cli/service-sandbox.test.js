/** What `logweir service --sandbox` prints. `npm run test:machine` runs such units under systemd. */
import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import ava from "ava";
import { renderUnit } from "../../dist/cli/service.js";
import { confine, generalSandbox } from "../../dist/cli/service-sandbox.js";
import { loadModule, MODULE_NAMES } from "../../dist/config/registry.js";
import { describeError, reasonOf } from "../../dist/support/errors.js";
import { SANDBOX_VARIABLE } from "../../dist/support/sandbox.js";
import { logweir, run, startDaemon, temporaryFolder } from "../support/daemon.js";
import { PRIVATE_MOUNTS } from "../support/hung-disk.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";

const test = ava.serial;
const STOCK = new URL("../../scripts/debian/files/logweir.conf", import.meta.url);
const FILE_CAPABILITIES = ["CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_FOWNER", "CAP_FSETID"];

/** DIR in the config stands for a new folder, which has the given folders in it. */
async function fit(t, config, { folders = [], prepare } = {}) {
  const dir = realpathSync(temporaryFolder(t));
  for (const folder of folders) mkdirSync(`${dir}/${folder}`, { recursive: true });
  prepare?.(dir);
  writeFileSync(`${dir}/test.conf`, config.replaceAll("DIR", dir));
  const { code, stdout: unit, stderr } = await logweir(["service", "--sandbox", "-f", `${dir}/test.conf`]);
  t.is(code, 0, stderr);
  const of = (name) =>
    [...unit.replaceAll(dir, "DIR").matchAll(new RegExp(`^${name}=(.*)`, "gm"))].map(([, one]) => one);
  const capabilities = of("CapabilityBoundingSet")[0].split(" ");
  return { dir, unit, stderr, of, capabilities: capabilities.filter((one) => !FILE_CAPABILITIES.includes(one)) };
}

test("each module that runs says what it needs", async (t) => {
  const modules = await Promise.all(MODULE_NAMES.map(loadModule));
  const running = modules.filter(({ kind, create }) => create && kind !== "parser" && kind !== "modifier");
  t.deepEqual(
    running.filter((module) => !module.needs).map(({ name }) => name),
    [],
  );
});

test("only the folders of files, spools, sockets and jails are writable", async (t) => {
  const config = `global(workDirectory="DIR/work")
    module(load="imuxsock" sysSock.use="off")
    input(type="imuxsock" jails="DIR/jails/*/root" socket="dev/log")
    input(type="imuxsock" socket="DIR/jail/dev/log")
    template(name="byHost" type="string" string="DIR/hosts/from-%hostname%/all.log")
    action(type="omfile" dynaFile="byHost" action.errorFile="DIR/errors/failed.json")
    action(type="omfile" file="DIR/logs/not/yet/made.log" queue.filename="q" queue.spoolDirectory="DIR/100% spool")
    action(type="omfile" file="DIR/logs/link.log")`;
  const folders = ["work", "jails/a/root", "jail/dev", "hosts", "errors", "logs", "100% spool", "target", "unused"];
  const prepare = (dir) => {
    writeFileSync(`${dir}/target/real.log`, "");
    symlinkSync(`${dir}/target/real.log`, `${dir}/logs/link.log`);
  };
  const { of, capabilities } = await fit(t, config, { folders, prepare });
  const plain = ["errors", "hosts", "jail", "jails", "logs", "target", "work"].map((name) => `-DIR/${name}`);
  t.deepEqual(of("ReadWritePaths").sort(), ['"-DIR/100%% spool"', "-/run", ...plain]);
  t.deepEqual(["ProtectSystem", "RestrictAddressFamilies", "DeviceAllow"].map(of), [["strict"], ["AF_UNIX"], []]);
  t.deepEqual(capabilities, []);
});

test("a link to a file that is not there yet makes the folder of that file writable", async (t) => {
  const prepare = (dir) => {
    symlinkSync("../target/real.log", `${dir}/logs/link.log`);
    symlinkSync("loop.log", `${dir}/logs/loop.log`);
  };
  const { of } = await fit(t, "*.* DIR/logs/link.log\n*.* DIR/logs/loop.log", { folders: ["logs", "target"], prepare });
  t.deepEqual(of("ReadWritePaths").sort(), ["-/run", "-DIR/logs", "-DIR/target"]);
});

test("capabilities and the network follow the config", async (t) => {
  const cases = {
    'module(load="imtcp") input(type="imtcp" port="514")': [true, "CAP_NET_BIND_SERVICE"],
    'module(load="imtcp") input(type="imtcp" port="10514")': [true],
    'action(type="omfwd" target="127.0.0.1" networkNamespace="blue")': [true, "CAP_SYS_ADMIN"],
    'global(privDrop.user.name="nobody" maxOpenFiles="9999")': [false, "CAP_SETGID", "CAP_SETUID", "CAP_SYS_RESOURCE"],
    'module(load="imklog") module(load="imuxsock" sysSock.annotate="on")': [false, "CAP_SYSLOG", "CAP_SYS_PTRACE"],
  };
  for (const [config, expected] of Object.entries(cases)) {
    const { of, capabilities } = await fit(t, `${config}\n*.* DIR/all.log`);
    t.deepEqual([of("RestrictAddressFamilies")[0].includes("AF_INET"), ...capabilities], expected, config);
  }
});

test("an adapter that is not plugged in is allowed by its class, whose driver is loaded first", async (t) => {
  const { of } = await fit(
    t,
    `module(load="imserial")
    input(type="imserial" port="COM2")
    input(type="imserial" port="/dev/serial/by-id/usb-absent")
    *.* /dev/tty8`,
  );
  t.deepEqual(of("DeviceAllow"), ["/dev/tty8 rw", "char-ttyACM rw", "char-ttyS rw", "char-ttyUSB rw"]);
  const loaders = "modprobe@cdc_acm.service modprobe@usbserial.service";
  t.deepEqual([of("Wants").at(-1), of("After").at(-1)], [loaders, loaders]);
});

test("what cannot be known widens the sandbox, and the command says why", async (t) => {
  const prepare = (dir) =>
    writeFileSync(`${dir}/mine.mjs`, 'export default { kind: "output", name: "ommine", create() {} };');
  const cases = {
    'module(load="omprog") action(type="omprog" binary="/bin/cat")': /omprog runs programs/,
    'module(load="DIR/mine.mjs") action(type="ommine")': /ommine does not say what it needs/,
    'template(name="any" type="string" string="%$.path%") action(type="omfile" dynaFile="any")': /in any folder/,
    "*.* /no-such-folder/all.log": /"\/no-such-folder" does not exist yet/,
  };
  for (const [config, reason] of Object.entries(cases)) {
    const { of, stderr } = await fit(t, config, { prepare });
    t.regex(stderr, reason);
    t.deepEqual([of("ProtectSystem"), of("ProtectHome")], [["full"], []]);
  }
});

test("a config with errors gets a unit and a warning, and one that cannot be read is an error", async (t) => {
  t.regex((await fit(t, 'action(type="omfile" fiel="x")\n*.* DIR/all.log')).stderr, /has errors/);
  t.like(await logweir(["service", "--sandbox", "-f", "/no/such.conf"]), { code: 1, stdout: "" });
});

needs(test, "systemd-analyze")("the stock config scores 3.0 or better, and the general sandbox 4.7", async (t) => {
  const stock = readFileSync(STOCK, "utf8").replace("/etc/rsyslog.d", "DIR/none");
  const { dir, unit } = await fit(t, `${stock}*.* DIR/100%/all.log`, { folders: ["100%"] });
  const units = { 30: unit, 47: confine(renderUnit([process.execPath]), generalSandbox()) };
  for (const [threshold, text] of Object.entries(units)) {
    writeFileSync(`${dir}/logweir.service`, text);
    const options = ["security", "--offline=true", `--threshold=${threshold}`, `${dir}/logweir.service`];
    const { code, stdout, stderr } = await run("systemd-analyze", options);
    t.notRegex(stderr, /logweir/);
    t.is(code, 0, stdout);
  }
});

test("an error names the setting that may have caused it, and no setting that cannot have", async (t) => {
  const { of } = await fit(t, "*.* /var/log/all.log");
  const causeOf = (code, text) => /cause: (.*)\)$/.exec(describeError(Object.assign(new Error(text), { code })))?.[1];
  delete process.env.INVOCATION_ID;
  t.is(causeOf("EROFS", "open '/srv/a.log'"), undefined);
  process.env.INVOCATION_ID = "1";
  t.regex(causeOf("EROFS", "open '/srv/a.log'"), /^ProtectSystem= or ProtectHome=/);
  process.env[SANDBOX_VARIABLE] = JSON.parse(of("Environment").at(-1)).slice(SANDBOX_VARIABLE.length + 1);
  t.teardown(() => delete process.env[SANDBOX_VARIABLE]);

  t.regex(causeOf("EROFS", "open '/srv/a.log'"), /^ProtectSystem=strict.*ReadWritePaths=/);
  t.regex(causeOf("EROFS", "mkdir '/home/ann/logs'"), /^ProtectHome=read-only/);
  t.regex(causeOf("EAFNOSUPPORT", "connect EAFNOSUPPORT 192.0.2.1:514"), /^RestrictAddressFamilies=AF_UNIX/);
  t.regex(causeOf("EACCES", "listen EACCES: permission denied 0.0.0.0:514"), /lacks CAP_NET_BIND_SERVICE/);
  t.regex(causeOf("EPERM", "open '/dev/ttyS1'"), /^DevicePolicy=closed.*DeviceAllow= names the device$/);
  t.regex(causeOf("EPERM", "setns: Operation not permitted"), /CAP_SYS_ADMIN; RestrictNamespaces/);
  t.is(causeOf("EACCES", "open '/dev/kmsg'"), "ProtectKernelLogs=yes");

  const refused = Object.assign(new Error("EROFS: read-only file system, bind '/srv/log'"), { code: "EROFS" });
  t.regex(reasonOf(refused), /^read-only file system \(the unit's sandbox .*ProtectSystem=strict/);

  t.is(causeOf("EROFS", "open '/var/log/all.log'"), undefined);
  t.is(causeOf("EACCES", "listen EACCES: permission denied /run/a.sock"), undefined);
  t.is(causeOf("ENOSPC", "write"), undefined);
});

needs(
  test,
  "root",
  "unshare",
)("a writable folder that was deleted names the setting, and a read-only disk does not", async (t) => {
  const dir = realpathSync(temporaryFolder(t));
  for (const folder of ["logs", "disk"]) mkdirSync(`${dir}/${folder}`);
  const config = `*.* ${dir}/logs/all.log\n*.* ${dir}/disk/all.log`;
  // These are the mounts that systemd makes.
  const script = `cd ${dir}; mount --bind . ${dir}; mount --bind ${dir}/logs ${dir}/logs
    mount -t tmpfs -o ro none ${dir}/disk; mount -o remount,bind,ro ${dir}; exec "$@"`;
  const daemon = await startDaemon(t, config, {
    prologue: "",
    wrapper: [...PRIVATE_MOUNTS, "sh", "-ec", script, "sh"],
    env: { [SANDBOX_VARIABLE]: `ProtectSystem=strict;ReadWritePaths=-${dir}/logs;ReadWritePaths=-${dir}/disk` },
  });
  await waitFor(() => existsSync(`${dir}/logs/all.log`));
  rmSync(`${dir}/logs`, { recursive: true });
  daemon.child.kill("SIGHUP");
  const errorAbout = (folder) => waitFor(() => new RegExp(`EROFS.*/${folder}.*`).exec(daemon.stderr)?.[0]);
  t.regex(await errorAbout("logs"), /sandbox may be the cause: ReadWritePaths=.*restart/);
  t.notRegex(await errorAbout("disk"), /sandbox may/);
});
