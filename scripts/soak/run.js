// Runs every input and output together, through reloads, rotation, unplugged ports and dying peers:
// npm run soak -- [--minutes N] [--rate MESSAGES_A_SECOND_FROM_EACH_SOURCE] [--verbose]
//
// It exits with 1 unless the ledger balances and agrees with what arrived, and memory and descriptors stay flat.
import { copyFileSync, existsSync, mkdtempSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { MODULE_NAMES } from "../../dist/config/registry.js";
import { startDaemon } from "../../test/support/daemon.js";
import { LOOPBACK } from "../../test/support/network.js";
import { findProgram } from "../../test/support/peers.js";
import { waitFor } from "../../test/support/wait.js";
import { configOf } from "./config.js";
import { SINKS } from "./sinks.js";
import { SOURCES } from "./sources.js";
import { Stage } from "./stage.js";
import { numbered, Tally } from "./tally.js";
import { growth, imbalances, sinkFaults, sourceFaults, trendOf } from "./verdict.js";

const SEND_INTERVAL_MS = 500;
const MISHAP_INTERVAL_MS = 2000;
const RELOAD_INTERVAL_MS = 7000;
const SAMPLE_INTERVAL_MS = 2000;
/** The last messages count as in when nothing has moved for this long: more than a Kafka group takes to form. */
const QUIET_MS = 15_000;
const MAX_SETTLING_MS = 180_000;
const MAX_FAULTS_SHOWN = 30;

const { values: options } = parseArgs({
  options: {
    minutes: { type: "string", default: "20" },
    rate: { type: "string", default: "20" },
    verbose: { type: "boolean" },
  },
});

const isInstalled = (program) => program.startsWith("/") || findProgram(program) !== undefined;
const count = (number) => number.toLocaleString("en");

class Soak {
  sources = [];
  sinks = [];
  faults = new Set();
  samples = [];
  reloads = 0;
  mishaps = 0;
  /** By peer, the mishap that it is in. */
  #ailing = new Map();

  constructor(stage) {
    this.stage = stage;
  }

  async setUp() {
    const { stage } = this;
    for (const [name, source] of this.#installed(SOURCES)) {
      this.sources.push({ name, sent: 0, ...source, ...(await source.start(stage, name)) });
    }
    for (const [name, sink] of this.#installed(SINKS)) {
      const tally = new Tally();
      this.sinks.push({ name, tally, ...sink, ...(await sink.start(stage, tally)) });
    }
    [this.metricsPort, this.sparePort] = [await stage.port(), await stage.port()];
    const covered = [...this.sources, ...this.sinks].map(({ module }) => module);
    // omjournal could write only to the journal of the host that runs the soak.
    // omudpspoof may run only in a network namespace of its own, as in its tests.
    const uncovered = MODULE_NAMES.filter(
      (name) => /^(?!omruleset|omjournal|omudpspoof)[io]m/.test(name) && !covered.includes(name),
    );
    if (uncovered.length > 0) this.faults.add(`not covered: ${uncovered.join(", ")}`);
    stage.daemon = await startDaemon(stage, configOf(this, 0), { dir: stage.dir, prologue: "" });
    if (options.verbose) stage.daemon.child.stderr.pipe(process.stderr);
    // A file that is rotated before imfile has first looked was never the daemon's to read.
    this.#send(1);
    const hasRead = ({ module, passed }) => module === "imfile" && passed > 0;
    await waitFor(async () => (await stage.daemon.status()).inputs.some(hasRead), "imfile to read");
  }

  async run(minutes, rate) {
    const endMs = performance.now() + minutes * 60_000;
    const every = async (intervalMs, step) => {
      for (; performance.now() < endMs; await delay(intervalMs)) await step();
    };
    await Promise.all([
      every(SEND_INTERVAL_MS, () => this.#send(Math.ceil((rate * SEND_INTERVAL_MS) / 1000))),
      every(MISHAP_INTERVAL_MS, () => this.#disturbNext()),
      every(RELOAD_INTERVAL_MS, () => this.#reload()),
      every(SAMPLE_INTERVAL_MS, () => this.#sample()),
    ]);
    await Promise.all(this.#ailing.values());
    for (const source of this.sources) await source.finish?.();
  }

  async judge() {
    const { daemon } = this.stage;
    const ledger = await this.#settledLedger();
    writeFileSync(daemon.path("ledger.json"), JSON.stringify(ledger, null, 2));
    const status = await daemon.stop();
    if (status !== 0) this.faults.add(`the daemon exited with ${status}`);
    for (const sink of this.sinks) await sink.collect?.();
    const [{ tally }] = this.sinks;
    const faults = [sourceFaults(this.sources, tally, ledger), sinkFaults(this.sinks, tally, ledger)];
    this.#note(imbalances(ledger), ...faults, growth(this.samples));
  }

  *#installed(peers) {
    for (const [name, peer] of Object.entries(peers)) {
      const missing = (peer.needs ?? []).filter((program) => !isInstalled(program));
      if (missing.length === 0) yield [name, peer];
      else this.faults.add(`${peer.module} needs ${missing.join(" and ")}, and was left out`);
    }
  }

  #note(...lists) {
    for (const list of lists) for (const fault of list) this.faults.add(fault);
  }

  #send(burst) {
    for (const source of this.sources.filter(({ send }) => send)) {
      const goal = source.sent + burst;
      while (source.sent < goal && source.send(numbered(source.name, source.sent)) !== false) source.sent++;
    }
  }

  /** The peers take turns, and their mishaps overlap. */
  #disturbNext() {
    const peers = [...this.sources, ...this.sinks].filter(({ disturb }) => disturb);
    const peer = peers[this.mishaps % peers.length];
    if (this.#ailing.has(peer)) return;
    this.mishaps++;
    const mishap = (async () => peer.disturb())().catch((error) => this.faults.add(`${peer.name}: ${error.message}`));
    this.#ailing.set(
      peer,
      mishap.then(() => this.#ailing.delete(peer)),
    );
  }

  async #reload() {
    const { ok, report } = await this.stage.daemon.reload(configOf(this, ++this.reloads));
    if (!ok) throw new Error(`a reload failed:\n${report}`);
  }

  async #sample() {
    const { child, status } = this.stage.daemon;
    const ledger = await status();
    this.#note(imbalances(ledger));
    const metrics = await fetch(`http://${LOOPBACK}:${this.metricsPort}/metrics`);
    if (!(await metrics.text()).includes("to-file")) this.faults.add("the metrics lack an action");
    const kib = /VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "latin1"))[1];
    const sample = { mib: Math.round(kib / 1024), descriptors: readdirSync(`/proc/${child.pid}/fd`).length };
    if (this.samples.push(sample) % 10 !== 0 || !options.verbose) return;
    const backlog = ledger.actions.flatMap(({ name, waiting }) => (waiting > 0 ? `${name} ${waiting}` : []));
    console.error(`soak: ${sample.mib} MiB, ${sample.descriptors} descriptors; waiting: ${backlog.join(", ")}`);
  }

  /** If it never settles, the verdict says what still waits. */
  async #settledLedger() {
    const { status } = this.stage.daemon;
    let last = { figures: "", sinceMs: 0 };
    const isSettled = async () => {
      const actions = (await status()).actions.filter(({ name }) => name.startsWith("to-"));
      const figures = [actions.map(({ delivered }) => delivered), this.sinks.map(({ tally }) => tally.total)].join();
      if (figures !== last.figures) last = { figures, sinceMs: performance.now() };
      await delay(500);
      return performance.now() - last.sinceMs > QUIET_MS && actions.every(({ waiting }) => waiting === 0);
    };
    await waitFor(isSettled, "", MAX_SETTLING_MS).catch(() => this.faults.add("the last messages never settled"));
    return status();
  }
}

function printVerdict({ sources, sinks, reloads, mishaps, samples, faults }) {
  const [{ tally: reference }] = sinks;
  const sent = sources.reduce((sum, source) => sum + source.sent, 0);
  const surplus = (pick) =>
    sinks.flatMap((sink) => (pick(sink) > 0 ? `${count(pick(sink))} to ${sink.name}` : [])).join(", ") || "none";
  const rows = {
    run: `${options.minutes} minutes, ${sources.length} inputs, ${sinks.length} outputs, ${reloads} reloads, ${mishaps} mishaps`,
    messages: `${count(sent)} sent, ${count(reference.distinct)} arrived, ${count(reference.total - reference.distinct)} of them twice`,
    repeated: surplus(({ tally }) => tally.total - reference.total),
    lost: surplus(({ tally, blind, filter }) => (blind || filter ? 0 : reference.distinct - tally.distinct)),
    memory: `${trendOf(samples, "mib").join(" MiB, then ")} MiB; at most ${Math.max(...samples.map(({ mib }) => mib))}`,
    descriptors: trendOf(samples, "descriptors").join(", then "),
  };
  for (const [label, text] of Object.entries(rows)) console.log(label.padEnd(13) + text);
  for (const fault of [...faults].slice(-MAX_FAULTS_SHOWN)) console.log(`fault        ${fault}`);
  console.log(faults.size === 0 ? "PASSED" : "FAILED");
}

const [minutes, rate] = [Number(options.minutes), Number(options.rate)];
if (!(minutes > 0 && rate > 0)) {
  console.error("soak: --minutes and --rate take positive numbers");
  process.exit(2);
}

const stage = new Stage();

function keepEvidence() {
  const folder = mkdtempSync(join(tmpdir(), "logweir-soak-"));
  for (const name of ["conf", "own", "ledger.json"].filter((file) => existsSync(stage.path(file)))) {
    copyFileSync(stage.path(name), join(folder, name));
  }
  console.log(`The config, the daemon's own log and its last ledger are in ${folder}.`);
}

async function leave(status, error) {
  if (error) console.error(error, `\nThe daemon's last words:\n${stage.daemon?.stderr.slice(-2000) ?? ""}`);
  if (status === 1) keepEvidence();
  await stage.close();
  process.exit(status);
}
process.once("SIGINT", () => leave(130)).once("SIGTERM", () => leave(143));
process.once("uncaughtException", (error) => leave(1, error));

const soak = new Soak(stage);
await soak.setUp();
console.log(`Soaking for ${minutes} minutes in ${stage.dir}.`);
await soak.run(minutes, rate);
await soak.judge();
printVerdict(soak);
await leave(soak.faults.size === 0 ? 0 : 1);
