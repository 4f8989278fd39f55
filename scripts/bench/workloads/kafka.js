import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { linkSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { startDaemon } from "../daemon.js";
import { writeMessages } from "../throughput.js";

const MESSAGES = 1_000_000;
const PARTITIONS = [0, 1, 2, 3];
const POLL_MS = 100;
const GIVE_UP_MS = 20_000;

/** Without a larger buffer, rsyslog gives up what librdkafka has no room for. */
const configOf = (brokers) => `
global(workDirectory="@DIR@")
module(load="imfile")
module(load="omkafka")
input(type="imfile" file="@DIR@/app.log" tag="app:" addMetadata="off" ruleset="out")
ruleset(name="out") {
  action(type="omkafka" broker="${brokers}" topic="logs" partitions.number="${PARTITIONS.length}"
         confParam=["queue.buffering.max.messages=10000000"] topicConfParam=["acks=all"])
}
`;

/** librdkafka's mock cluster, which takes the place of the broker that kcat insists on being given. */
async function startCluster() {
  const child = spawn("kcat", ["-P", "-b", "unused", "-t", "logs", "-X", "test.mock.num.brokers=3"]);
  const [said] = await once(child.stderr, "data");
  return { child, brokers: /replaced with (\S+)/.exec(said)[1] };
}

function recordsIn(brokers) {
  const args = ["-Q", "-b", brokers, ...PARTITIONS.flatMap((partition) => ["-t", `logs:${partition}:-1`])];
  const offsets = execFileSync("kcat", args, { encoding: "utf8" }).matchAll(/offset (\d+)/g);
  return [...offsets].reduce((sum, [, offset]) => sum + Number(offset), 0);
}

export default {
  help: "A large file into librdkafka's mock cluster with acks=all; needs kcat, and rsyslog-kafka to compare",
  async measure(run) {
    const count = Math.round(MESSAGES * run.scale);
    writeMessages(`${run.dir}/messages`, count, false);
    const { child, brokers } = await startCluster();
    let daemon;
    try {
      execFileSync("kcat", ["-L", "-b", brokers, "-t", "logs"]);
      daemon = await startDaemon(run, configOf(brokers));
      const [cpuBefore, startMs] = [daemon.cpuSeconds(), performance.now()];
      linkSync(`${run.dir}/messages`, `${run.dir}/app.log`);
      let [found, grewAtMs] = [0, startMs];
      while (found < count && performance.now() - grewAtMs < GIVE_UP_MS) {
        await delay(POLL_MS);
        const now = recordsIn(brokers);
        if (now > found) [found, grewAtMs] = [now, performance.now()];
      }
      if (found !== count) throw new Error(`${run.who} wrote ${found} of ${count} records`);
      return {
        "msg/s": count / ((grewAtMs - startMs) / 1000),
        "us cpu/msg": ((daemon.cpuSeconds() - cpuBefore) / count) * 1e6,
        "peak MiB": daemon.peakMib(),
      };
    } finally {
      await daemon?.stop();
      child.kill("SIGKILL");
    }
  },
};
