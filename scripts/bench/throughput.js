import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { closeSync, createReadStream, existsSync, openSync, readdirSync, statSync, writeSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { startDaemon } from "./daemon.js";

const FACILITIES = [1, 2, 3, 3, 4, 9, 10, 16];
const TEXTS = [
  (n) => `sshd[${n}]: Failed password for root from 198.51.100.${n % 250} port ${n} ssh2`,
  (n) => `CRON[${n}]: (backup) CMD (/usr/local/bin/snapshot --keep ${n % 30} /srv/data)`,
  (n) => `dovecot: imap(anna)<${n}>: Disconnected: Logged out in=${n} out=${n * 7} deleted=0 expunged=0`,
  (n) => `haproxy[${n}]: 203.0.113.${n % 250}:${n} web app/s1 0/0/1/${n % 90} 200 ${n} "GET /cart/${n} HTTP/1.1"`,
  (n) => `systemd[1]: report-${n % 40}.service: Deactivated successfully.`,
  (n) => `billing[${n}]: warning: café order ${n} took ${n % 900} ms`,
];

/** The nth message, ending in ` seq=N;`. A local one has no host name. */
export function messageText(n, local) {
  const second = Math.floor(n / 1000);
  const time = [9, Math.floor(second / 60) % 60, second % 60].map((part) => String(part).padStart(2, "0")).join(":");
  const pri = FACILITIES[n % FACILITIES.length] * 8 + 3 + (n % 5);
  const text = TEXTS[n % TEXTS.length](1000 + ((n * 7919) % 60_000));
  return `<${pri}>Mar  7 ${time} ${local ? "" : `node${n % 50} `}${text} seq=${n};`;
}

export function writeMessages(path, count, local) {
  const fd = openSync(path, "w");
  for (let start = 0; start < count; start += 10_000) {
    const length = Math.min(10_000, count - start);
    writeSync(fd, Array.from({ length }, (_, offset) => `${messageText(start + offset, local)}\n`).join(""));
  }
  closeSync(fd);
}

/** Compiles one of this folder's C programs, and returns its path. */
export function compiled({ cache }, name) {
  const program = `${cache}/${name}`;
  const source = fileURLToPath(new URL(`${name}.c`, import.meta.url));
  if (!existsSync(program)) spawnSync("cc", ["-O2", "-o", program, source], { stdio: "inherit" });
  return program;
}

/** Sends a file's lines with sender.c. A target is a socket's path or a port. */
export async function sendFile(run, path, transport, targets) {
  const program = compiled(run, "sender");
  const input = openSync(path, "r");
  const [code] = await once(spawn(program, [transport, ...targets], { stdio: [input, "inherit", "inherit"] }), "exit");
  closeSync(input);
  if (code !== 0) throw new Error("the sender failed");
}

/** The wall-clock time of the last write under a folder, once nothing has grown for a second. */
async function lastWriteMs(folder) {
  for (let size = -1; ; await delay(1000)) {
    const files = readdirSync(folder).map((name) => statSync(`${folder}/${name}`));
    const total = files.reduce((sum, file) => sum + file.size, 0);
    if (total === size) return Math.max(...files.map((file) => file.mtimeMs));
    size = total;
  }
}

/** How many different messages the files `all*` hold. Throws on a repeat. */
async function countMessages(folder, count) {
  const seen = new Uint8Array(count);
  let found = 0;
  for (const name of readdirSync(folder).filter((file) => file.startsWith("all"))) {
    let rest = "";
    for await (const chunk of createReadStream(`${folder}/${name}`, { encoding: "latin1", highWaterMark: 1 << 20 })) {
      const text = rest + chunk;
      const end = text.lastIndexOf("\n") + 1;
      for (const [, number] of text.slice(0, end).matchAll(/ seq=(\d+);/g)) {
        if (seen[number]++ > 0) throw new Error(`message ${number} was written twice`);
        found++;
      }
      rest = text.slice(end);
    }
  }
  return found;
}

/**
 * Times `messages` numbered messages from the first send to the last write. Files named out/all* must hold each once.
 * Either give `transport` and `targets` for sender.c, or `send(pathOfMessages)`. With `lossy`, loss is a figure.
 * `whenReady` runs once the daemon listens, before the clock starts.
 */
export async function throughput(run, { config, messages, transport, targets, send, whenReady, lossy = false }) {
  const count = Math.round(messages * run.scale);
  const local = transport === "unix";
  const path = `${run.cache}/messages-${count}-${local}`;
  if (!existsSync(path)) writeMessages(path, count, local);
  const daemon = await startDaemon(run, config);
  let figures;
  try {
    await whenReady?.();
    const [cpuBefore, startMs] = [daemon.cpuSeconds(), Date.now()];
    const resolved = targets?.map((target) => String(target).replace("@DIR@", run.dir));
    await (send ? send(path) : sendFile(run, path, transport, resolved));
    const seconds = ((await lastWriteMs(`${run.dir}/out`)) - startMs) / 1000;
    figures = { seconds, cpu: daemon.cpuSeconds() - cpuBefore, peak: daemon.peakMib() };
  } finally {
    await daemon.stop();
  }
  const found = await countMessages(`${run.dir}/out`, count);
  if (found < count && !lossy) throw new Error(`${run.who} wrote ${found} of ${count} messages`);
  return {
    "msg/s": found / figures.seconds,
    "us cpu/msg": (figures.cpu / found) * 1e6,
    "peak MiB": figures.peak,
    ...(lossy && { "% kept": (found / count) * 100 }),
  };
}
