import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const COMMANDS = {
  logweir: [process.execPath, fileURLToPath(new URL("../../dist/cli.js", import.meta.url))],
  rsyslog: ["rsyslogd"],
  // A bare Node, which writes the pid file and waits.
  node: [
    process.execPath,
    "-e",
    'require("fs").writeFileSync(process.argv.at(-1), ""); setInterval(() => {}, 1e6)',
    "--",
  ],
};

/** CPU time of all threads, from the scheduler's nanosecond counts where the kernel has them. */
export function cpuSeconds(pid, precise) {
  if (precise && existsSync(`/proc/${pid}/schedstat`)) {
    const ran = (task) => Number.parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, "latin1"), 10);
    return readdirSync(`/proc/${pid}/task`).reduce((sum, task) => sum + ran(task), 0) / 1e9;
  }
  const fields = readFileSync(`/proc/${pid}/stat`, "latin1").split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

function memoryMib(pid, field) {
  return Number(new RegExp(`${field}:\\s*(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "latin1"))[1]) / 1024;
}

/**
 * Starts logweir or rsyslogd on a config in which `@DIR@` is the run's folder, with `out/` made in it.
 * `ready` says when it listens; by default, when the pid file is there.
 */
export async function startDaemon({ who, dir }, config, ready = () => existsSync(`${dir}/pid`)) {
  mkdirSync(`${dir}/out`, { recursive: true });
  writeFileSync(`${dir}/conf`, config.replaceAll("@DIR@", dir));
  const [command, ...args] = [...COMMANDS[who], "-n", "-f", `${dir}/conf`, "-i", `${dir}/pid`];
  const startedAt = performance.now();
  const child = spawn(command, args, { stdio: ["ignore", "ignore", "inherit"] });
  const exited = once(child, "exit");
  while (!ready()) {
    if (child.exitCode !== null || performance.now() - startedAt > 30_000) {
      child.kill("SIGKILL");
      throw new Error(`${who} did not start`);
    }
    await delay(1);
  }
  const startMs = performance.now() - startedAt;
  await delay(500);
  return {
    startMs,
    /** `precise` leaves out threads that have ended, so it suits an idle daemon only. */
    cpuSeconds: (precise = false) => cpuSeconds(child.pid, precise),
    peakMib: () => memoryMib(child.pid, "VmHWM"),
    residentMib: () => memoryMib(child.pid, "VmRSS"),
    stop: async () => {
      child.kill();
      await exited;
    },
  };
}
