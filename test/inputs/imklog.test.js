import { execFileSync } from "node:child_process";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import test from "ava";
import fc from "fast-check";
import { RecordReader } from "../../dist/inputs/shared/kernel-log/records.js";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import { runs } from "../support/property.js";

const RULES = `
  template(name="line" type="string" string="%pri% %syslogtag%%msg%\\n")
  ruleset(name="kernel") { action(type="omfile" file="@DIR@/out" template="line") }`;

const configOf = (options = "") => `module(load="imklog" logPath="@DIR@/kmsg" ruleset="kernel" ${options}) ${RULES}`;
const accountOf = async (daemon) => (await daemon.status()).inputs.find(({ module }) => module === "imklog");

const SAMPLE = [
  "6,10,1500000,-;usb 1-1: caf\\xc3\\xa9 \\x1b[2J\\x09tab",
  " SUBSYSTEM=usb",
  "30,11,1600000,-;systemd[1]: not the kernel",
  "4,15,123456700001,c,caller=T1;first\\x0asecond",
  "<3>[    2.000000] plain",
  "no PRI",
  "",
].join("\n");

test.serial("reads both formats from a pipe, and counts what it leaves out or missed", async (t) => {
  const dir = temporaryFolder(t);
  execFileSync("mkfifo", [`${dir}/kmsg`]);
  const daemon = await startDaemon(t, configOf(), { dir });
  writeFileSync(`${dir}/kmsg`, SAMPLE);
  t.deepEqual(await daemon.waitForLines("out", 5), [
    "6 kernel:[    1.500000] usb 1-1: caf\xc3\xa9 #033[2J\ttab",
    "4 kernel:[123456.700001] first",
    "4 kernel:[123456.700001] second",
    "3 kernel:[    2.000000] plain",
    "6 kernel:no PRI",
  ]);
  t.deepEqual((await accountOf(daemon)).drops, { "not-kernel": 1, overrun: 3 });

  await daemon.reload(
    configOf('permitNonKernelFacility="on" parseKernelTimestamp="on" rateLimitInterval="3600" rateLimitBurst="1"'),
  );
  writeFileSync(`${dir}/kmsg`, "<6><30>[    3.000000] user\n<6>over the limit\n");
  t.is((await daemon.waitForLines("out", 6))[5], "30 kernel: user");
  await daemon.waitForNotice(/began to drop messages from the kernel/);
});

test.serial("waits for its log to appear, and after a restart goes on where it left off", async (t) => {
  const config = `global(workDirectory="@DIR@") ${configOf()}`;
  const first = await startDaemon(t, config);
  await first.waitForNotice(/imklog.*cannot read/);
  writeFileSync(first.path("kmsg"), "6,0,1,-;a\n6,1,2,-;b\n");
  await first.waitForLines("out", 2);
  t.is(await first.stop(), 0);
  appendFileSync(first.path("kmsg"), "6,2,3,-;c\n");
  const second = await startDaemon(t, config, { dir: first.dir });
  t.is(await second.stop(), 0);
  t.is(
    second
      .lines("out")
      .map((line) => line.at(-1))
      .join(""),
    "abc",
  );
});

test("records do not depend on where reads end", (t) => {
  const whole = new RecordReader(1000).push(SAMPLE);
  const property = fc.property(fc.nat(SAMPLE.length), fc.nat(SAMPLE.length), (one, other) => {
    const [from, to] = [Math.min(one, other), Math.max(one, other)];
    const reader = new RecordReader(1000);
    const chunks = [SAMPLE.slice(0, from), SAMPLE.slice(from, to), SAMPLE.slice(to)];
    t.deepEqual(
      chunks.flatMap((chunk) => reader.push(chunk)),
      whole,
    );
  });
  fc.assert(property, runs(100));
});

test.serial("a position saved in format 1 is read", async (t) => {
  const boot = readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
  const sample = readFileSync(new URL("samples/imklog-1.state", import.meta.url), "utf8");
  const files = { "imklog.state": sample.replace("@BOOT@", boot), kmsg: "6,0,1,-;a\n6,1,2,-;b\n6,2,3,-;c\n" };
  const daemon = await startDaemon(t, `global(workDirectory="@DIR@") ${configOf()}`, { files });
  t.deepEqual(await daemon.waitForLines("out", 1), ["6 kernel:[    0.000003] c"]);
});
