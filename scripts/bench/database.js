import { existsSync, readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { startDatabase } from "../../test/support/databases.js";
import { cpuSeconds, startDaemon } from "./daemon.js";
import { sendFile, writeMessages } from "./throughput.js";

const MESSAGES = 200_000;
const POLL_MS = 25;
const STALL_MS = 30_000;

/**
 * Both daemons get the config that serves rsyslog well: a queue that holds every message, and large batches, so that
 * it too commits seldom. BENCH_DB_WORKERS sets the number of connections.
 */
function configFor({ kind }, { login }) {
  return `
module(load="imptcp")
module(load="${kind.module}")
input(type="imptcp" address="127.0.0.1" port="10514" ruleset="store")
ruleset(name="store") {
  action(${login} queue.type="FixedArray" queue.size="1000000" queue.dequeueBatchSize="2048"
         queue.workerThreads="${process.env.BENCH_DB_WORKERS ?? 1}" queue.workerThreadMinimumMessages="2048")
}
action(type="omfile" file="@DIR@/own")
`;
}

/** PostgreSQL has a process for each connection, which may end at any moment. */
function serverCpuSeconds(pid) {
  try {
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "latin1").match(/\d+/g) ?? [];
    return children.reduce((sum, child) => sum + serverCpuSeconds(child), cpuSeconds(pid));
  } catch {
    return 0;
  }
}

/** Counting rows would take the server's time from the daemon, so it begins only when the last ID is near. */
async function lastCommit(server, database, count) {
  const connection = await server.kind.connect(server, database.name);
  const ask = async (figure) => Number((await connection.query(`select ${figure} from SystemEvents`))[0][0]);
  try {
    for (let [rows, grewMs] = [0, Date.now()]; Date.now() - grewMs < STALL_MS; await delay(POLL_MS)) {
      const [nowMs, highest] = [Date.now(), await ask("max(ID)")];
      if (highest >= count && (await ask("count(*)")) >= count) return nowMs;
      if (highest > rows) [rows, grewMs] = [highest, nowMs];
    }
    throw new Error(`only ${await ask("count(*)")} of ${count} rows were written`);
  } finally {
    await connection.end();
  }
}

/** Times messages from the first send to the last commit, into a new server with its default settings. */
export async function rowsPerSecond(run, kind) {
  const count = Math.round(MESSAGES * run.scale);
  const path = `${run.cache}/messages`;
  if (!existsSync(path)) writeMessages(path, count, false);
  const server = await startDatabase(kind, { durable: true });
  let daemon;
  try {
    const database = await server.createDatabase();
    daemon = await startDaemon(run, configFor(server, database));
    const [cpuBefore, serverBefore, startMs] = [daemon.cpuSeconds(), serverCpuSeconds(server.pid()), Date.now()];
    await sendFile(run, path, "tcp", ["10514"]);
    const seconds = ((await lastCommit(server, database, count)) - startMs) / 1000;
    const cpu = daemon.cpuSeconds() - cpuBefore;
    const serverCpu = serverCpuSeconds(server.pid()) - serverBefore;
    const [counts] = await database.query("select count(*), count(distinct Message) from SystemEvents");
    if (counts.some((one) => Number(one) !== count))
      throw new Error(`${run.who} wrote ${counts[0]} rows, ${counts[1]} of them different, for ${count} messages`);
    return {
      "rows/s": count / seconds,
      "us cpu/row": (cpu / count) * 1e6,
      "us db cpu/row": (serverCpu / count) * 1e6,
      "peak MiB": daemon.peakMib(),
    };
  } finally {
    await daemon?.stop();
    await server.remove();
  }
}
