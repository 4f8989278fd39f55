import { once } from "node:events";
import { renameSync } from "node:fs";
import { startDaemon } from "../support/daemon.js";
import { waitFor } from "../support/wait.js";
import { FolderArrivals } from "./arrivals.js";
import { configOf, fallbackOf } from "./config.js";
import { DISK_PARTS, folder, privateMounts } from "./disk-parts.js";
import { START_PART } from "./parts.js";
import { START_SOURCE } from "./sources.js";
import { Traffic } from "./traffic.js";
import { Watch, within } from "./watch.js";

const PATIENCE_MS = 40_000;

/** The daemon of one case, all that is around it, and the events that can befall it. */
export class Scene {
  parts = [];
  /** By fault, the detail of its first sighting. */
  faults = new Map();
  /** The last status of each daemon that has been stopped. */
  ledgers = [];
  /** The daemons that were stopped. */
  daemons = [];
  worstTermMs = 0;
  #mounts;

  constructor(stage, plan) {
    this.stage = stage;
    this.plan = plan;
  }

  async setUp() {
    const { stage, plan } = this;
    folder(stage, "work");
    if (plan.parts.some(({ kind }) => kind in DISK_PARTS)) this.#mounts = await privateMounts(stage);
    for (const part of plan.parts) {
      const fallback = part.hasFallback ? new FolderArrivals(folder(stage, fallbackOf(part))) : undefined;
      this.parts.push({ ...part, fallback, ...(await START_PART[part.kind](stage, part, this.#mounts)) });
    }
    this.healthy = new FolderArrivals(folder(stage, "healthy"));
    this.traffic = new Traffic(plan, await START_SOURCE[plan.source](stage));
    this.messages = this.traffic.messages;
    this.watch = new Watch(this);
    await this.#start();
  }

  report(fault, detail) {
    if (!this.faults.has(fault)) this.faults.set(fault, detail);
  }

  refresh() {
    for (const place of [this.healthy, ...this.parts.flatMap((part) => [part.arrivals, part.fallback])]) {
      place?.refresh();
    }
  }

  /** Waits for a condition, longer while work is left and shrinks. If it never holds, the case goes on with a fault. */
  async expect(what, condition) {
    const { watch } = this;
    const actions = () => watch.status?.actions ?? [];
    const backlog = () => actions().reduce((sum, { waiting }) => sum + waiting, 0);
    // On a busy machine the trickle can refill a backlog as fast as it drains, so its older part counts by itself.
    const acceptedAtFirst = new Map(actions().map(({ name, accepted }) => [name, accepted]));
    const olderOf = ({ name, accepted, waiting }) => Math.max(0, (acceptedAtFirst.get(name) ?? 0) - accepted + waiting);
    const work = () => [backlog(), actions().reduce((sum, action) => sum + olderOf(action), 0), this.traffic.due];
    let [before, outcome] = [];
    do {
      before = work();
      outcome = await waitFor(() => watch.failure ?? condition(), what, PATIENCE_MS).catch((error) => error);
      if (watch.failure) throw watch.failure;
    } while (outcome instanceof Error && work().some((left, index) => left < before[index] * 0.9));
    if (outcome instanceof Error) this.report(outcome.message, `work left went from ${before} to ${work()}`);
  }

  async #start() {
    const { stage } = this;
    const options = { dir: stage.dir, wrapper: this.#mounts?.wrapper };
    const starting = startDaemon(stage, configOf(this.traffic.sender, this.parts), options);
    stage.daemon = await within(PATIENCE_MS, "the daemon to start", starting);
    if (/conf:\d+:\d+: error/.test(stage.daemon.stderr)) throw new Error("the config has errors");
    const isListening = async () => {
      const { inputs } = await stage.daemon.status();
      return inputs.every(({ name, state }) => name !== "source" || state === "up");
    };
    await this.expect("the source to be up", isListening);
    // On a busy machine the daemon may answer before its system socket is bound.
    const isBound = () => {
      try {
        this.watch.sender.connect();
        return true;
      } catch {
        return false;
      }
    };
    await this.expect("the system socket", isBound);
    this.traffic.start();
    this.watch.start();
  }

  async stop(signal) {
    await this.watch.stop();
    this.traffic.stop();
    this.ledgers.push(this.watch.status);
    this.daemons.push(this.stage.daemon);
    const [{ child }, startMs] = [this.stage.daemon, performance.now()];
    child.kill(signal);
    const [code] = await within(PATIENCE_MS, `${signal} to end the daemon`, once(child, "exit"));
    if (signal !== "SIGTERM") return;
    this.worstTermMs = Math.max(this.worstTermMs, performance.now() - startMs);
    if (code !== 0) this.report("SIGTERM did not end the daemon cleanly", `status ${code}`);
  }

  /** The new daemon finds the parts still sick. */
  async restart(signal) {
    await this.stop(signal);
    for (const message of this.messages.values()) message.beforeRestart = true;
    await this.#start();
  }

  /** As logrotate does. */
  rotate() {
    renameSync(this.stage.path("healthy/log"), this.stage.path("healthy/log.1"));
    this.stage.daemon.child.kill("SIGHUP");
  }

  async reload(change) {
    const reloading = this.stage.daemon.reload(configOf(this.traffic.sender, this.parts, change));
    const { ok, report } = await within(PATIENCE_MS, "the reload to answer", reloading);
    if (!ok) this.report("the reload was refused", report);
  }
}
