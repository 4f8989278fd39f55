import { execFileSync } from "node:child_process";
import {
  appendFileSync,
  closeSync,
  openSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  writeSync,
} from "node:fs";
import test from "ava";
import { withMounts } from "../outputs/support.js";
import { startDaemon, temporaryFolder } from "../support/daemon.js";
import { needs } from "../support/peers.js";
import { sideBySide } from "../support/side-by-side.js";
import { waitFor } from "../support/wait.js";

const rules = (format) => `template(name="line" type="string" string="${format}\\n")
  action(type="omfile" file="@DIR@/out" template="line")`;

needs(
  test.serial,
  "root",
  "unshare",
  "/dev/kmsg",
)("records become rsyslog's messages, with details in $!", async (t) => {
  const pipe = `${temporaryFolder(t)}/kmsg`;
  execFileSync("mkfifo", [pipe]);
  const fd = openSync(pipe, "r+");
  t.teardown(() => closeSync(fd));
  const records = [
    "6,339,5140900,-;usb 1-1: caf\\xc3\\xa9\\x0atwo\n SUBSYSTEM=acpi\n DEVICE=+acpi:PNP=0\n",
    "30,340,6000000,-;systemd[1]: not the kernel\n",
    "4,341,7000000,c,caller=T1;plain\n",
  ];
  const play = async (daemon) => {
    for (const [at, record] of records.entries()) {
      // Like the kernel, it gives one record to each read.
      writeSync(fd, record);
      await daemon.waitForLines("out", at + 1);
    }
    return daemon.lines("out");
  };
  const config = `module(load="imkmsg" readMode="full-always") ${rules("%pri%|%inputname%|%syslogtag%|%msg%|%$!%")}`;
  await sideBySide(t, "imkmsg", config, play, { wrapper: withMounts(`mount --bind ${pipe} /dev/kmsg`) });
});

/** Runs a daemon on a file that gets one record before its start and one after. Each was made 1 µs after the boot. */
async function runOnce(t, dir, parameters, number, format = "%msg%") {
  const record = (n) => appendFileSync(`${dir}/kmsg`, `6,${n},1,-;${n}\n`);
  record(number);
  const config = `global(workDirectory="@DIR@") module(load="imkmsg" logPath="@DIR@/kmsg" ${parameters}) ${rules(format)}`;
  const daemon = await startDaemon(t, config, { dir });
  await waitFor(() => isAtEnd(daemon, `${dir}/kmsg`));
  // It answers only after the turn in which it has found that end.
  await daemon.status();
  record(number + 1);
  await daemon.stop();
  return daemon.lines("out");
}

/** Whether the daemon has read a file to its end. */
function isAtEnd({ child: { pid } }, path) {
  const fd = readdirSync(`/proc/${pid}/fd`).find((name) => {
    try {
      return readlinkSync(`/proc/${pid}/fd/${name}`) === path;
    } catch {
      return false;
    }
  });
  return fd && readFileSync(`/proc/${pid}/fdinfo/${fd}`, "latin1").startsWith(`pos:\t${statSync(path).size}\n`);
}

test("readMode says what is read of the records from before a start", async (t) => {
  const expected = {
    'expectedBootCompleteSeconds="1g"': "1,2,3,4",
    'expectedBootCompleteSeconds="0"': "2,3,4",
    'readMode="new-only"': "2,4",
    'readMode="full-always"': "1,2,1,2,3,4",
  };
  const play = async ([parameters, lines]) => {
    const dir = temporaryFolder(t);
    await runOnce(t, dir, parameters, 1);
    t.is((await runOnce(t, dir, parameters, 3)).join(), lines, parameters);
  };
  await Promise.all(Object.entries(expected).map(play));
});

test("parseKernelTimestamp says which records have the kernel's time", async (t) => {
  const format = "%timereported:::date-rfc3339% %timegenerated:::date-rfc3339%";
  for (const [mode, expected] of Object.entries({ startup: [true, false], on: [true, true], off: [false, false] })) {
    const parameters = `readMode="full-always" parseKernelTimestamp="${mode}"`;
    const lines = await runOnce(t, temporaryFolder(t), parameters, 1, format);
    t.deepEqual(
      lines.map((line) => new Set(line.split(" ")).size === 2),
      expected,
      mode,
    );
  }
});
