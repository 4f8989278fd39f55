import { readdirSync } from "node:fs";
import { join } from "node:path";
import { JsonDecimal, JsonObject } from "../../dist/message/json.js";
import { Flag, Message } from "../../dist/message/message.js";
import { Receipt } from "../../dist/message/receipt.js";
import { Timestamp, WallSecond } from "../../dist/message/time.js";
import { globalParameters } from "../../dist/module/globals.js";
import { defaultsOf } from "../../dist/module/parameters.js";
import { queueParameters } from "../../dist/queues/parameters.js";
import { Queue } from "../../dist/queues/queue.js";
import { SpoolClaims } from "../../dist/queues/spool-claims.js";
import { Ledger } from "../../dist/stats/ledger.js";
import { waitFor } from "../support/wait.js";

const ORIGIN = { inputName: "imtcp", fromHost: "relay.example.net", fromIp: "192.0.2.7" };
const TIME = new Timestamp(WallSecond.at(1_615_107_601, 60), 123_456, 6);

export function range(start, end) {
  return Array.from({ length: end - start }, (_, index) => start + index);
}

export function messageOf(text, pri = 13) {
  return Object.assign(new Message(`<${pri}>app: ${text}`, ORIGIN, TIME), { pri, tag: "app:", msg: ` ${text}` });
}

export function numbered(start, end, padding = "") {
  return range(start, end).map((number) => messageOf(`${number} ${padding}`));
}

export function numberOf(message) {
  return Number.parseInt(message.msg, 10);
}

/** What samples/version-1 holds, with every field and every kind of value. */
export function sampleMessages() {
  const full = Object.assign(messageOf("original"), {
    pri: 165,
    flags: Flag.rfc5424 | Flag.parsed,
    reported: new Timestamp(new WallSecond(2016, 12, 31, 23, 59, 60, 0, true), 50, 3),
    hostname: "web1",
    msg: "changed \xff\0\n",
    appName: "shop",
    procId: "",
    msgId: "ID47",
    structuredData: '[origin ip="192.0.2.1"]',
    uuid: "0123456789ABCDEF0123456789ABCDEF",
    variables: JsonObject.of([
      ["z", [1, -2, 2n ** 63n - 1n, new JsonDecimal("1.50"), true, false, null, "caf\xc3\xa9"]],
      ["__proto__", JsonObject.of([["empty", new JsonObject()]])],
    ]),
    locals: JsonObject.of([["count", 7]]),
  });
  const western = Object.assign(messageOf("x".repeat(300)), { reported: new Timestamp(WallSecond.at(0, -210), 0, 0) });
  return [messageOf("plain"), full, western];
}

export function settingsOf(given) {
  const entries = Object.entries(given).map(([name, value]) => [`queue.${name}`, value]);
  return { ...defaultsOf(queueParameters), ...Object.fromEntries(entries) };
}

export function globalsOf(given = {}) {
  return { ...defaultsOf(globalParameters), ...given };
}

export function recordingLog(lines = []) {
  const record = (line) => lines.push(line);
  return { lines, error: record, warn: record, info: record, debug() {} };
}

export function newHost() {
  return { ledger: new Ledger(), log: recordingLog(), spools: new SpoolClaims() };
}

/** Opens a queue. The settings go without "queue.". What it logs is in `logged`. */
export async function open(given, workDirectory, { role = "action", globals: more } = {}) {
  const [host, settings, globals] = [newHost(), settingsOf(given), globalsOf({ workDirectory, ...more })];
  const queue = new Queue(host, role, settings, globals, () => {});
  await queue.configure(settings, globals);
  return Object.assign(queue, { logged: host.log.lines });
}

/** The queue's counts in the ledger, after a check that they balance. */
export function counts(queue) {
  const { accepted, delivered, waiting, dropped, drops } = queue.account.snapshot();
  if (accepted !== delivered + waiting + dropped) {
    throw new Error(`accepted ${accepted} is not delivered ${delivered} + waiting ${waiting} + dropped ${dropped}`);
  }
  return { accepted, delivered, waiting, ...drops };
}

/** A consumer that finishes `quota` messages, and then keeps what it is given until `allow` lets it go on. */
export class Sink {
  receiptLevel = "queued";
  concurrent = false;
  hasParts = false;
  messages = [];
  batches = [];
  held = [];
  #taken = 0;

  constructor(quota = Number.POSITIVE_INFINITY) {
    this.quota = quota;
  }

  get numbers() {
    return this.messages.map(numberOf);
  }

  get suspended() {
    return this.held.length > 0;
  }

  isFull() {
    return false;
  }

  take(message, receipt) {
    this.held.push(Object.assign(message.copy(), { receipt }));
    this.#taken++;
  }

  endBatch() {
    if (this.#taken > 0) this.batches.push(this.#taken);
    this.#taken = 0;
    this.allow(0);
  }

  allow(count = Number.POSITIVE_INFINITY) {
    const taken = this.held.splice(0, this.quota + count);
    this.quota += count - taken.length;
    for (const message of taken) {
      this.messages.push(message.copy());
      message.receipt.release();
    }
  }

  giveBack() {
    for (const { receipt } of this.held.splice(0)) receipt.release(false);
  }
}

export function attached(queue, quota) {
  const sink = Object.assign(new Sink(quota), { batchSize: queue.limits.pace.batchSize });
  queue.resume(sink);
  return sink;
}

export function close(queue, sink) {
  queue.pause();
  sink?.giveBack();
  return queue.close(false);
}

/** Delivers all that a queue has, closes it, and returns the consumer. */
export async function drained(queue) {
  const sink = attached(queue);
  await waitFor(() => queue.size === 0);
  await close(queue);
  return sink;
}

/** Gives messages a receipt. The result's `safe` is set once that has settled. */
export function track(messages, level) {
  const outcome = { safe: undefined };
  const receipt = new Receipt(level, (safe) => {
    outcome.safe = safe;
  });
  receipt.attachTo(messages, false);
  receipt.release();
  return outcome;
}

export function pushTracked(queue, messages, level, canWait = false) {
  const outcome = track(messages, level);
  queue.push(messages, canWait);
  return outcome;
}

export function segmentsIn(dir) {
  return readdirSync(dir)
    .filter((name) => name.endsWith(".seg"))
    .sort()
    .map((name) => join(dir, name));
}

export const DISK = { type: "Disk", filename: "q" };

/** Leaves a spool named "q" with these messages. */
export async function writeSpool(dir, messages, settings = {}) {
  const queue = await open({ ...DISK, ...settings }, dir);
  queue.push(messages, true);
  await close(queue);
}
