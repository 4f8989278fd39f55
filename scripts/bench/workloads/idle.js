import { once } from "node:events";
import { watch, writeFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import unix from "unix-dgram";
import { startDaemon } from "../daemon.js";
import { DEBIAN_RULES } from "./devlog.js";

const IDLE_SECONDS = 20;
const LONE_MESSAGES = 40;

/** Milliseconds from the send of a message to its arrival in the file, with the daemon asleep before each. */
export async function latencies(dir) {
  const socket = unix.createSocket("unix_dgram");
  const watcher = watch(`${dir}/out/mail`);
  const message = Buffer.from("<22>probe: alone");
  const found = [];
  for (let sent = 0; sent < LONE_MESSAGES; sent++) {
    await delay(100);
    const [written, startMs] = [once(watcher, "change"), performance.now()];
    socket.send(message, 0, message.length, `${dir}/log`);
    await written;
    found.push(performance.now() - startMs);
  }
  watcher.close();
  socket.close();
  return found.sort((a, b) => a - b);
}

export default {
  help: "Start-up, an idle daemon, and the delay of a lone message, with Debian's rules",
  daemons: ["rsyslog", "node", "logweir"],
  async measure(run) {
    const daemon = await startDaemon(run, DEBIAN_RULES);
    try {
      const cpuBefore = daemon.cpuSeconds(true);
      await delay(IDLE_SECONDS * 1000);
      const idle = {
        "ms to start": daemon.startMs,
        "idle MiB": daemon.residentMib(),
        "% idle cpu": ((daemon.cpuSeconds(true) - cpuBefore) / IDLE_SECONDS) * 100,
      };
      if (run.who === "node") return idle;
      writeFileSync(`${run.dir}/out/mail`, "");
      const delays = await latencies(run.dir);
      return {
        ...idle,
        "ms median delay": delays[delays.length >> 1],
        "ms worst delay": delays.at(-1),
      };
    } finally {
      await daemon.stop();
    }
  },
};
