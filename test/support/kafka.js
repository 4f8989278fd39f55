import { spawn } from "node:child_process";
import { run } from "./daemon.js";
import { waitForEntry } from "./ledger.js";
import { waitFor } from "./wait.js";

/** The mock cluster makes a topic when it is first asked about it, with this many partitions. */
export const PARTITIONS = [0, 1, 2, 3];

/** A short session, as the mock cluster lets every rebalance take nearly all of it. */
export const QUICK_GROUP = [
  "session.timeout.ms=6000",
  "heartbeat.interval.ms=300",
  "auto.commit.interval.ms=100",
  "fetch.wait.max.ms=100",
];

/** A list as a config writes it. */
export const list = (...items) => JSON.stringify(items.flat());

/**
 * Starts librdkafka's mock cluster inside a kcat, on ports that the kernel picks. It ends when its input does.
 * It keeps only the last 5 MB of a partition.
 */
export async function startKafka(t, brokerCount = 3) {
  // The mock cluster takes the place of the broker that kcat insists on being given.
  const args = ["-P", "-b", "unused", "-t", "unused", "-X", `test.mock.num.brokers=${brokerCount}`];
  const child = spawn("kcat", args, { stdio: ["pipe", "ignore", "pipe"] });
  t.teardown(() => child.kill("SIGKILL"));
  let said = "";
  child.stderr.on("data", (chunk) => {
    said += chunk;
  });
  const [, addresses] = await waitFor(
    () => /replaced with (\S+)\n/.exec(said),
    () => `the mock cluster, which said: ${said}`,
  );

  async function kcat(args, input) {
    const { code, stdout, stderr } = await run("kcat", ["-b", addresses, ...args], { input, encoding: "latin1" });
    if (code !== 0) throw new Error(`kcat ${args.join(" ")} failed: ${stderr}`);
    return stdout;
  }

  const read = async (topic) => {
    const properties = ["-X", "check.crcs=true", "-X", "fetch.wait.max.ms=20"];
    const text = await kcat(["-C", "-t", topic, "-e", "-q", ...properties, "-f", "%p\x1f%T\x1f%k\x1f%s\x1e"]);
    return text
      .split("\x1e")
      .slice(0, -1)
      .map((record) => {
        const [partition, timeMs, key, value] = record.split("\x1f");
        return { partition: Number(partition), timeMs: Number(timeMs), key, value };
      });
  };

  const write = (topic, lines, ...args) =>
    kcat(["-P", "-t", topic, ...args], Buffer.from(`${lines.join("\n")}\n`, "latin1"));

  return {
    addresses,
    /** The parameter that names the brokers. */
    broker: `broker=${list(addresses.split(","))}`,
    kcat,
    /** All records of a topic, as { partition, timeMs, key, value }. */
    read,
    values: async (topic) => (await read(topic)).map(({ value }) => value),
    write,
    /** Deals the lines out to all partitions. */
    async spread(topic, lines) {
      for (const partition of PARTITIONS) {
        const own = lines.filter((_, index) => index % PARTITIONS.length === partition);
        await write(topic, own, "-p", String(partition));
      }
    },
  };
}

/** Waits until the entry of a daemon's ledger that belongs to a module meets a condition, and gives it. */
export function waitForAccount(daemon, module, condition, timeoutMs) {
  const find = async () => {
    const { inputs, actions } = await daemon.status();
    return [...inputs, ...actions].find((entry) => entry.module === module);
  };
  return waitForEntry(find, condition, timeoutMs);
}
