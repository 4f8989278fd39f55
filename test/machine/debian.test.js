/**
 * logweir on a whole Debian 13. The steps share one guest, as a boot is slow, and each can also run alone:
 * `npm run test:machine -- --match '*power*'`.
 */
import { cpSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import test from "ava";
import { ROOT, succeed } from "../packaging/support.js";
import { needs } from "../support/peers.js";
import { waitFor } from "../support/wait.js";
import { MACHINE_PEERS, Machine, PATIENCE_MS, provideImage } from "./machine.js";

const SYSLOG = "/var/log/syslog";
const OWN_UNIT = "/etc/systemd/system/logweir.service";
const ADAPTER = "/dev/serial/by-id/usb-QEMU_QEMU_USB_SERIAL_pbx-if00-port0";
const SERIAL_AND_JAILS = `module(load="imserial")
  input(type="imserial" port="COM2" tag="com2")
  input(type="imserial" port="${ADAPTER}" tag="pbx")
  input(type="imuxsock" jails="/home/jails/*" socket="dev/log" annotate="on")`;

const work = mkdtempSync(join(tmpdir(), "logweir-"));
let guest;
let serial = 0;

async function prepare() {
  const share = join(work, "share");
  cpSync(new URL("guest", import.meta.url), share, { recursive: true });
  await succeed("npm", ["run", "deb", "--", share], { cwd: ROOT, env: { DPKG_DEB_COMPRESSOR_LEVEL: "0" } });
  guest = new Machine(work, await provideImage(), share);
  await guest.boot();
}

let prepared;
function step(title, body) {
  needs(test.serial, ...MACHINE_PEERS)(title, async (t) => {
    prepared ??= prepare();
    await prepared;
    await body(t);
  });
}

test.after.always(async () => {
  await guest?.cutPower();
  rmSync(work, { recursive: true });
});

const unique = (text) => `${text}-${++serial}.`;
const logged = (text, file = SYSLOG) => guest.until(`grep -aF -- '${text}' ${file}`);
const linesIn = (text) => text.split("\n").slice(0, -1);

async function exposure() {
  return Number(/: ([\d.]+) /.exec(await guest.sh("systemd-analyze security logweir | tail -1"))[1]);
}

/** Exactly one logger runs, it has systemd's socket, and a message reaches its file once. */
async function assertLogger(t, name) {
  const text = unique(`under-${name}`);
  await guest.sh(`logger ${text}`);
  t.is(linesIn(await logged(text)).length, 1);
  t.is(await guest.sh("ps -o comm= -C rsyslogd,logweir"), `${name}\n`);
  t.is(
    await guest.sh("systemctl is-active syslog.socket; ss -Hxa src /run/systemd/journal/syslog | wc -l"),
    "active\n1\n",
  );
}

async function assertNothingRefused(t) {
  const journal = "journalctl _SYSTEMD_INVOCATION_ID=$(systemctl show -P InvocationID logweir)";
  t.notRegex(await guest.sh(`logweir status; ${journal}`), /sandbox|EACCES|EPERM|EROFS/);
}

async function providePackage() {
  if ((await guest.sh("ls /usr/bin")).includes("logweir")) return;
  await guest.follow("setup/migration", "With the Debian package", "/share");
}

const configure = (text) => guest.write("/etc/logweir.conf", `include(file="/etc/rsyslog.conf")\n${text}`);

async function runFitted(config) {
  await providePackage();
  await configure(config);
  await guest.follow("setup/systemd", "Fit a sandbox to the config");
}

async function runPackaged(config) {
  await providePackage();
  await configure(config);
  await guest.sh(`rm -f ${OWN_UNIT}; systemctl daemon-reload; systemctl restart logweir`);
}

async function assertReadsPort(port, device) {
  const text = unique(port);
  await guest.until(`ls -l /proc/$(pgrep -x logweir)/fd | grep -w "$(realpath -e ${device} || echo absent)$"`);
  // What arrives while the daemon still sets the port up is discarded.
  await guest.until(`stty -F ${device} -a | grep -e -icanon`);
  await guest.send(port, `${text}\r\n`);
  await logged(text);
}

/** The adapter comes back under another number, as a second one has taken its first. */
async function assertReadsPortsAndJails(t) {
  await assertReadsPort("com2", "/dev/ttyS1");
  await guest.plug("pbx");
  await assertReadsPort("pbx", ADAPTER);
  const first = await guest.sh(`realpath ${ADAPTER}`);
  await guest.unplug("pbx");
  await guest.until("! ls /sys/class/tty/ttyUSB* && ! ls -l /proc/$(pgrep -x logweir)/fd | grep ttyUSB");
  await guest.plug("other");
  await guest.until("ls /dev/serial/by-id/*other*");
  await guest.plug("pbx");
  await assertReadsPort("pbx", ADAPTER);
  t.not(await guest.sh(`realpath ${ADAPTER}`), first);
  for (const name of ["pbx", "other"]) await guest.unplug(name);

  const [jail, text] = [`/home/jails/j${serial}`, unique("jailed")];
  await guest.sh(`mkdir ${jail}`);
  await guest.until(`test -S ${jail}/dev/log`);
  // The sender stays until its line is written, so that the daemon can look it up.
  const line =
    await guest.sh(`{ echo ${text}; timeout 120 sh -c 'until grep -qF ${text} ${SYSLOG}; do sleep 1; done'; } |
    setpriv --reuid=nobody logger -u ${jail}/dev/log; grep -F ${text} ${SYSLOG}`);
  t.regex(line, /_EXE=\/usr\/bin\/logger/);
}

step("the manual leads from rsyslog to logweir, through a reboot, and back", async (t) => {
  // This stands in for npm, which has no registry here.
  await guest.sh(
    "dpkg-deb -x /share/logweir_*.deb /opt; ln -s /opt/usr/lib/logweir/dist/cli.js /usr/local/bin/logweir",
  );
  t.teardown(() => guest.sh(`rm -rf /opt/* /usr/local/bin/logweir ${OWN_UNIT}`));
  await assertLogger(t, "rsyslogd");
  t.regex(await guest.follow("setup/migration", "Check the config"), /Verdict on migration: ready/);
  await guest.follow("setup/migration", "Switch");
  await guest.follow("setup/migration", "Point logrotate at whichever logger runs");
  await guest.follow("setup/migration", "See that it works");
  await logged("hello from logweir");
  await guest.reboot();
  await assertLogger(t, "logweir");
  await guest.sh("logrotate --force /etc/logrotate.d/rsyslog");
  await logged("reopened its files");
  await guest.follow("setup/migration", "Go back");
  await assertLogger(t, "rsyslogd");
});

step("the stock config works in its sandbox, and what that refuses is named, once", async (t) => {
  await runFitted("");
  const score = await exposure();
  t.log(`exposure: ${score}`);
  t.true(score <= 3);
  await assertLogger(t, "logweir");
  await guest.sh(`echo h > /proc/sysrq-trigger
    mkdir -p /run/systemd/sessions; printf 'USER=root\\nTTY=tty9\\nLEADER=1\\n' > /run/systemd/sessions/test
    logger -p user.emerg to-all-users`);
  await logged("sysrq: HELP", "/var/log/kern.log");
  await logged("to-all-users", "/dev/vcs9");
  await guest.sh("logrotate --force /etc/logrotate.d/logweir");
  await logged("reopened its files");
  await assertNothingRefused(t);

  await configure(`module(load="imtcp") input(type="imtcp" port="10514")
    module(load="imudp") input(type="imudp" port="10514")
    module(load="imserial") input(type="imserial" port="/dev/lp0")
    input(type="imuxsock" socket="/srv/refused.sock")
    local0.* /srv/refused.log
    local0.* /home/refused.log
    local0.* @@127.0.0.1:10515
    local0.* @127.0.0.1:10516`);
  await guest.sh("mknod /dev/lp0 c 6 0; systemctl reload logweir; logger -p local0.info refused");
  await logged("/home/refused.log");
  for (const port of [10515, 10516]) await logged(port);
  const status = await guest.sh("logweir status");
  t.log(status);
  const causes = {
    "imtcp(": "RestrictAddressFamilies=",
    "imudp(": "RestrictAddressFamilies=",
    "imserial(": "DeviceAllow=",
    "imuxsock(/srv": "ProtectSystem=strict",
    "omfile(/srv": "ProtectSystem=strict",
    "omfile(/home": "ProtectHome=",
    "omfwd(127.0.0.1:10515": "RestrictAddressFamilies=",
    "omfwd(127.0.0.1:10516": "RestrictAddressFamilies=",
  };
  const entries = status.split(/\n(?! )/);
  const named = ([part, cause]) => entries.some((entry) => entry.startsWith(part) && entry.includes(cause));
  t.deepEqual(
    Object.entries(causes).filter((pair) => !named(pair)),
    [],
  );

  // journald forwards what the daemon printed before it forwards this.
  await assertLogger(t, "logweir");
  // The reload command is another process, and prints a copy that begins with "warning".
  const error = "grep -v 'warning: ' | grep -c 'refused.sock.*ProtectSystem=strict'";
  t.is(await guest.sh(`cat ${SYSLOG} | ${error}; journalctl _COMM=logweir | ${error}`), "1\n1\n");
});

step("a fitted sandbox allows a 16550A, a replugged USB adapter, jails, low ports and a namespace", async (t) => {
  await guest.sh("mkdir -p /home/jails /srv/logs /srv/spool; ip netns add blue; ip -n blue link set lo up");
  await runFitted(`${SERIAL_AND_JAILS}
    module(load="imudp") input(type="imudp" port="514" device="lo" rcvbufSize="32m")
    module(load="imtcp") input(type="imtcp" port="514" address="localhost")
    module(load="imjournal" stateFile="journal.state" ignorePreviousMessages="on" ruleset="journal")
    ruleset(name="journal") { action(type="omfile" file="/srv/logs/journal.log") }
    template(name="byInput" type="string" string="/srv/logs/%inputname%/all.log")
    local1.* {
      action(type="omfile" dynaFile="byInput" dirCreateMode="2750" fileOwner="nobody"
             queue.type="Disk" queue.filename="local1" queue.spoolDirectory="/srv/spool")
      action(type="omfile" file="/dev/tty8")
      action(type="omfwd" target="127.0.0.1" port="5140" networkNamespace="blue")
    }`);
  t.log(`exposure: ${await exposure()}`);
  await assertReadsPortsAndJails(t);
  await guest.sh(`logger -p local1.info -n 127.0.0.1 -P 514 -d by-udp; logger -p local1.info -n localhost -P 514 -T by-tcp
    logger for-the-journal`);
  await logged("by-udp", "/srv/logs/imudp/all.log");
  await logged("by-tcp", "/srv/logs/imtcp/all.log");
  await logged("by-tcp", "/dev/vcs8");
  await logged("for-the-journal", "/srv/logs/journal.log");
  await guest.until("ip netns exec blue nstat -asz UdpNoPorts | grep -E 'UdpNoPorts +[1-9]'");
  await assertNothingRefused(t);
});

step("a fitted sandbox allows dropping privileges", async (t) => {
  await guest.sh("install -d -o daemon /srv/dropped");
  await runFitted(`global(privDrop.user.name="daemon" maxOpenFiles="50000")
    local4.* action(type="omfile" file="/srv/dropped/all.log")`);
  await guest.sh("logger -p local4.info unprivileged");
  await logged("unprivileged", "/srv/dropped/all.log");
  t.regex(await guest.sh("ps -o user= -C logweir; grep files /proc/$(pgrep -x logweir)/limits"), /^daemon\n.* 50000 /);
});

step("the package's sandbox allows serial ports, jails and programs", async (t) => {
  await guest.sh("mkdir -p /home/jails");
  await runPackaged(`${SERIAL_AND_JAILS}
    module(load="omprog")
    local2.* action(type="omprog" binary="/usr/bin/tee /srv/program.log")
    local2.* /etc/refused.log`);
  const score = await exposure();
  t.log(`exposure: ${score}`);
  t.true(score <= 4.7);
  await assertReadsPortsAndJails(t);
  await guest.sh("logger -p local2.info for-a-program");
  await logged("for-a-program", "/srv/program.log");
  t.regex(await logged("/etc/refused.log"), /ProtectSystem=full/);
});

step("an upgrade from a package without a sandbox keeps running what ran before", async (t) => {
  await providePackage();
  await configure("local3.* /etc/upgraded.log");
  await guest.sh(`rm -f ${OWN_UNIT}; sed -i '/^ProtectSystem=/,/^Environment=/d' /lib/systemd/system/logweir.service
    dpkg -i /share/logweir_*.deb; logger -p local3.info upgraded`);
  await logged("upgraded", "/etc/upgraded.log");
  const limits = (pid) =>
    guest.sh(`grep -E '^(CapBnd|NoNewPrivs|Seccomp):' /proc/${pid}/status; readlink /proc/${pid}/ns/mnt`);
  t.is(await limits("$(pgrep -x logweir)"), await limits("self"));
  await guest.follow("setup/systemd", "The Debian package's sandbox");
  t.regex(await limits("$(pgrep -x logweir)"), /NoNewPrivs:\t1/);
});

/** Each port leads to a Disk queue. The forwarding actions' target is down until after the cut. */
const QUEUES = [
  {
    port: 2514,
    title: "synced, target down",
    synced: true,
    action: 'type="omfwd" target="127.0.0.1" port="2600" protocol="tcp"',
  },
  {
    port: 2515,
    title: "synced, writing a synced file",
    synced: true,
    action: 'type="omfile" file="/var/log/cut.log" sync="on"',
  },
  {
    port: 2516,
    title: "unsynced, target down",
    synced: false,
    action: 'type="omfwd" target="127.0.0.1" port="2600" protocol="tcp"',
  },
];
const ACKNOWLEDGED_BEFORE_CUT = 3000;

step("a power cut loses nothing that a synced queue acknowledged, and some of an unsynced one", async (t) => {
  const inputs = QUEUES.map(
    ({ port, synced, action }) => `input(type="imrelp" address="127.0.0.1" port="${port}" ruleset="q${port}")
      ruleset(name="q${port}") {
        action(${action} action.resumeRetryCount="-1" queue.type="Disk" queue.filename="q${port}" queue.size="1000000"
               queue.syncQueueFiles="${synced ? "on" : "off"}")
      }`,
  );
  const config = `module(load="imrelp")\n${inputs.join("\n")}`;
  await runFitted(config);
  // The daemon reads this at the next boot.
  await configure(`${config}
    module(load="imtcp") input(type="imtcp" address="127.0.0.1" port="2600" ruleset="target")
    ruleset(name="target") { action(type="omfile" file="/var/log/forwarded.log") }`);
  const ports = QUEUES.map(({ port }) => port);
  await guest.sh(`sync; systemd-run sh -c 'node /share/relp-sender.mjs ${ports.join(" ")} > /dev/virtio-ports/record'`);
  const acknowledged = (port) =>
    Number(
      guest
        .recorded()
        .findLast((line) => line.startsWith(port))
        ?.split(" ")[1] ?? 0,
    );
  await waitFor(() => ports.every((port) => acknowledged(port) >= ACKNOWLEDGED_BEFORE_CUT), "the senders", PATIENCE_MS);
  await guest.cutPower();
  await guest.boot();

  // A queue keeps its order, so it has delivered all that it kept once a later message has arrived.
  const files = "/var/log/cut.log /var/log/forwarded.log";
  await guest.sh(`node /share/relp-sender.mjs --last ${ports.join(" ")}`);
  for (const port of ports) await logged(`${port} last`, files);
  const text = await guest.sh(`cat ${files} | grep -aoE ' 25[0-9]+ [0-9]+$'`);
  for (const { port, title, synced } of QUEUES) {
    const numbers = [...text.matchAll(new RegExp(`${port} (\\d+)`, "g"))].map(([, number]) => Number(number));
    const found = new Set(numbers);
    const lost = acknowledged(port) - [...found].filter((number) => number <= acknowledged(port)).length;
    t.log(`${title}: ${acknowledged(port)} acknowledged, ${lost} lost, ${numbers.length - found.size} repeated`);
    t.is(lost === 0, synced, title);
  }
});

step("the manual leads back from the Debian package, through a reboot", async (t) => {
  await providePackage();
  await assertLogger(t, "logweir");
  await guest.follow("setup/migration", "Back from the Debian package");
  await assertLogger(t, "rsyslogd");
  await guest.sh("systemctl restart rsyslog");
  await assertLogger(t, "rsyslogd");
  await guest.reboot();
  await assertLogger(t, "rsyslogd");
});
