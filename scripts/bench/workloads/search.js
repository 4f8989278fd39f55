import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { COMMANDS, startDaemon } from "../daemon.js";
import { latencies } from "./idle.js";

const START_MS = Date.UTC(2025, 2, 1);
const WEEK_MS = 7 * 86_400_000;
const WEB_PORT = 16_688;
const WORDS =
  `connection from closed accepted session opened for user root by uid timeout request GET POST /index.html status
  200 bytes sent disk queue started stopped service failed password invalid port ssh2 kernel link up down`.split(/\s+/);

/** A week of lines. One in a million has the word "Degraded", and one in four "timeout". */
function writeLog(path, bytes) {
  let state = 1;
  const below = (limit) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % limit;
  };
  for (let written = 0, number = 0; written < bytes; ) {
    let text = "";
    while (text.length < 1 << 20) {
      const time = new Date(START_MS + ((written + text.length) / bytes) * WEEK_MS).toISOString().slice(0, -1);
      const words = Array.from({ length: 5 + below(8) }, () => WORDS[below(WORDS.length)]).join(" ");
      const end = ++number % 1_000_000 === 1 ? " Degraded" : "";
      text += `${time}000+00:00 web${below(20)} app${below(9)}[${below(30_000)}]: ${words}${end} id=${number}\n`;
    }
    appendFileSync(path, text);
    written += text.length;
  }
}

/** The output goes to a pipe, as grep stops at the first match when it goes to /dev/null. */
async function measure(dir, ...command) {
  const startMs = performance.now();
  const child = spawn("/usr/bin/time", ["-f", "%M", "-o", `${dir}/peak`, ...command], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  child.stdout.resume();
  const [status] = await once(child, "close");
  if (status !== 0) throw new Error(`${command.join(" ")} ended with ${status}`);
  return { ms: performance.now() - startMs, mib: Number(readFileSync(`${dir}/peak`, "utf8")) / 1024 };
}

async function delayWhileSearching(run, log) {
  const daemon = await startDaemon(
    run,
    `module(load="imuxsock" sysSock.name="@DIR@/log") module(load="omweb")
    mail.* @DIR@/out/mail
    local7.* ${log}
    action(type="omweb" port="${WEB_PORT}" search="on" users=["bench:bench"])`,
  );
  const leaving = new AbortController();
  const options = { headers: { Authorization: `Basic ${btoa("bench:bench")}` }, signal: leaving.signal };
  const searchForEver = async () => {
    for (;;) await (await fetch(`http://127.0.0.1:${WEB_PORT}/search`, options)).arrayBuffer();
  };
  try {
    writeFileSync(`${run.dir}/out/mail`, "");
    for (let count = 0; count < 3; count++) searchForEver().catch(() => {});
    return (await latencies(run.dir)).at(-1);
  } finally {
    leaving.abort();
    await daemon.stop();
  }
}

export default {
  help: "logweir search on 1 GiB beside grep -i -F, and the delay of a local message while the view searches",
  daemons: ["logweir"],
  async measure(run) {
    const { dir, cache, scale } = run;
    const log = `${cache}/syslog`;
    if (!existsSync(log)) writeLog(log, 2 ** 30 * scale);
    writeFileSync(`${dir}/search.conf`, `*.* ${log}\n`);
    const search = (...args) => measure(dir, ...COMMANDS.logweir, "search", "-f", `${dir}/search.conf`, ...args);
    const grep = (word) => measure(dir, "grep", "-i", "-F", word, log);
    const hour = await search("--since", "2025-03-04T03:00:00Z", "--until", "2025-03-04T04:00:00Z");
    const [rare, common] = [await search("degraded"), await search("timeout")];
    return {
      "ms for an hour": hour.ms,
      "ms for a rare word": rare.ms,
      "ms for it in grep": (await grep("degraded")).ms,
      "ms for a common word": common.ms,
      "ms for that in grep": (await grep("timeout")).ms,
      "peak MiB": Math.max(hour.mib, rare.mib, common.mib),
      "ms worst delay": await delayWhileSearching(run, log),
    };
  },
};
