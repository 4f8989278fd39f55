import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdirSync, openSync } from "node:fs";
import { compiled, sendFile, throughput } from "./throughput.js";
import { CONNECTIONS } from "./workloads/tcp.js";

const TARGET_PORT = "10515";

/** The start of an action that forwards to the collector and never gives up. */
export const FORWARD = `type="omfwd" target="127.0.0.1" port="${TARGET_PORT}" protocol="tcp" action.resumeRetryCount="-1"`;

/**
 * Times messages from four TCP connections, through the daemon, into the file of collector.c.
 * With `outage`, the collector reads nothing until the last message is sent.
 */
export async function forwardingThroughput(run, { config, messages, outage = false }) {
  mkdirSync(`${run.dir}/out`);
  const output = openSync(`${run.dir}/out/all`, "w");
  const collector = spawn(compiled(run, "collector"), [TARGET_PORT], { stdio: ["ignore", output, "inherit"] });
  const exited = once(collector, "exit");
  closeSync(output);
  async function send(path) {
    if (outage) collector.kill("SIGSTOP");
    await sendFile(run, path, CONNECTIONS.transport, CONNECTIONS.targets.map(String));
    collector.kill("SIGCONT");
  }
  try {
    return await throughput(run, { config, messages, send });
  } finally {
    collector.kill("SIGKILL");
    await exited;
  }
}
