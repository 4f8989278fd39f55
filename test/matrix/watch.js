import { statSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { assertBalanced } from "../support/ledger.js";
import { waitFor } from "../support/wait.js";
import { FolderArrivals } from "./arrivals.js";
import { folder } from "./disk-parts.js";
import { local } from "./sources.js";
import { falseConfirmations } from "./verdict.js";

const PAUSE_MS = 200;
/** A daemon that takes this long is frozen, and the case ends. */
const FROZEN_MS = 20_000;

/** Rejects if the promise has not settled in time. */
export function within(ms, what, promise) {
  const timeout = delay(ms, undefined, { ref: false }).then(() => new Error(`gave up waiting for ${what}`));
  return Promise.race([promise, timeout.then((error) => Promise.reject(error))]);
}

/** Looks at the daemon again and again: it times a local message and `status`, and checks what must always hold. */
export class Watch {
  /** The ledger at the last look. */
  status = undefined;
  /** The names that have been shown as down. */
  seenDown = new Set();
  worst = { localMs: 0, statusMs: 0 };
  looks = 0;
  /** Why the looks have ended early. */
  failure = undefined;
  #isRunning = false;
  #ended;

  constructor(scene) {
    this.scene = scene;
    this.sender = local(scene.stage, "probe");
    this.probes = new FolderArrivals(folder(scene.stage, "probes"));
  }

  start() {
    this.sender.connect();
    this.#isRunning = true;
    this.#ended = this.#run().catch((error) => {
      this.failure = error;
    });
  }

  async stop() {
    this.#isRunning = false;
    await this.#ended;
    if (this.failure) throw this.failure;
  }

  async #run() {
    while (this.#isRunning) {
      await this.#probe();
      await this.look();
      await delay(PAUSE_MS);
    }
  }

  /** The time counts from the first try to send, as syslog(3) would block, until the file's last change. */
  async #probe() {
    const [id, startMs] = [`p${this.looks}`, Date.now()];
    const send = () => this.scene.traffic.send(this.sender, "local", id);
    await waitFor(send, "the local socket to take a message", FROZEN_MS);
    const hasArrived = () => {
      this.probes.refresh();
      return this.probes.has(id);
    };
    await waitFor(hasArrived, "a local message to reach its file", FROZEN_MS);
    this.worst.localMs = Math.max(this.worst.localMs, statSync(`${this.probes.folder}/log`).mtimeMs - startMs);
  }

  async look() {
    const { scene } = this;
    const startMs = performance.now();
    const status = await within(FROZEN_MS, "status to answer", scene.stage.daemon.status());
    this.worst.statusMs = Math.max(this.worst.statusMs, performance.now() - startMs);
    for (const { name, state } of [...status.inputs, ...status.queues, ...status.actions]) {
      if (state === "down") this.seenDown.add(name);
    }
    const is = (left, right, what) =>
      left === right || scene.report("the ledger does not balance", `${what} of ${left}`);
    assertBalanced({ is }, status);
    // No acknowledgement is read between these two steps, so the files are newer than all that are known.
    scene.refresh();
    for (const fault of falseConfirmations(scene)) scene.report(...fault);
    this.status = status;
    this.looks++;
  }
}
