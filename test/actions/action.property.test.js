// A real action, with its queue, buffers and driver, in front of an output that takes only what it is allowed to.
import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import test from "ava";
import fc from "fast-check";
import { Action } from "../../dist/actions/action.js";
import { Flow } from "../../dist/actions/flow.js";
import { actionParameters } from "../../dist/actions/parameters.js";
import { failedFrom } from "../../dist/module/output.js";
import { defaultsOf } from "../../dist/module/parameters.js";
import { OutletAccount } from "../../dist/stats/ledger.js";
import * as q from "../queues/support.js";
import { temporaryFolder } from "../support/daemon.js";
import { runs } from "../support/property.js";
import { waitFor } from "../support/wait.js";

const queue = fc.record({
  type: fc.constantFrom("LinkedList", "Disk"),
  size: fc.constantFrom(1, 7, 60, 1000),
  dequeueBatchSize: fc.constantFrom(1, 5, 128),
  maxFileSize: fc.constantFrom(2000, 2 ** 20),
  maxDiskSpace: fc.constantFrom(0, 0, 20_000),
  maxBytes: fc.constantFrom(10_000, 2 ** 26),
});
const traffic = [
  { weight: 4, arbitrary: fc.record({ push: fc.integer({ min: 1, max: 60 }) }) },
  { weight: 3, arbitrary: fc.record({ allow: fc.integer({ min: 1, max: 80 }) }) },
  { weight: 3, arbitrary: fc.constant({ pause: true }) },
];
const source = fc.constantFrom("cannot-wait", "wants-confirmation");

async function play(t, { steps, first, source, destinations, settingsOf, dir }) {
  const flow = new Flow((error) => t.fail(error.stack));
  const arrived = [];
  let quota = 0;
  const destinationOf = (message) => `${q.numberOf(message) % destinations}`;
  const output = {
    ...(destinations > 1 && { destinationOf }),
    async deliver(batch) {
      const taken = batch.slice(0, quota);
      quota -= taken.length;
      arrived.push(...taken);
      return taken.length === batch.length ? {} : failedFrom(taken.length, batch, "no more");
    },
    close() {},
  };
  const [host, accounts, pushes] = [q.newHost(), [], []];
  const globals = q.globalsOf({ workDirectory: dir });
  const planOf = (given) => ({ output, globals, settings: defaultsOf(actionParameters), queue: settingsOf(given) });
  let action;
  const begin = (given) => {
    accounts.push(new OutletAccount("out", "test", host.log));
    action = new Action(accounts.at(-1), flow, host);
    return action.lifecycle.follow(planOf(given));
  };
  const end = () => action.lifecycle.drain("shutdown").then(() => action.lifecycle.close());
  const dropped = () => accounts.reduce((sum, account) => sum + account.dropped, 0);
  let [sent, reloading] = [0, begin(first)];
  for (const { push, allow, pause, reload, restart } of steps) {
    if (push) {
      const messages = q.numbered(sent, sent + push);
      pushes.push({ numbers: q.range(sent, sent + push), outcome: q.track(messages, "durable") });
      flow.run(action.offer, messages, source);
      sent += push;
    }
    if (allow) {
      quota += allow;
      await action.lifecycle.refresh();
    }
    if (pause) await delay(1);
    if (reload) reloading = action.lifecycle.follow(planOf(reload));
    if (restart) await end().then(() => begin(restart));
    for (const account of [action.account, ...host.ledger.queues]) q.counts({ account });
  }
  await reloading;
  quota = Number.POSITIVE_INFINITY;
  await waitFor(
    () => action.lifecycle.refresh().then(() => action.account.waiting() === 0),
    () => JSON.stringify([action.account.snapshot(), host.ledger.snapshot()]),
  );
  await end();

  const numbers = new Set(arrived.map(q.numberOf));
  t.is(arrived.length + dropped(), sent);
  if (source === "wants-confirmation") t.is(dropped(), 0);
  for (const { outcome, numbers: own } of pushes)
    t.is(
      outcome.safe,
      own.every((number) => numbers.has(number)),
    );
  for (const name of new Set(arrived.map(destinationOf))) {
    const own = arrived.filter((message) => destinationOf(message) === name).map(q.numberOf);
    t.true(
      own.every((number, index) => index === 0 || number > own[index - 1]),
      own.join(),
    );
  }
}

test.serial("over reloads and restarts with a spool, order holds and only what is counted is lost", async (t) => {
  const root = temporaryFolder(t);
  const step = fc.oneof(...traffic, fc.record({ reload: queue }), fc.record({ restart: queue }));
  const settingsOf = (given) =>
    q.settingsOf({ ...given, filename: "q", saveOnShutdown: true, timeoutEnqueue: 3_600_000 });
  const steps = fc.array(step, { maxLength: 30, size: "max" });
  const property = fc.asyncProperty(fc.record({ steps, first: queue, source }), (run) =>
    play(t, { ...run, destinations: 1, settingsOf, dir: mkdtempSync(join(root, "run-")) }),
  );
  await fc.assert(property, runs(40));
});

test.serial("while reloads add and remove a memory queue, each destination keeps its order", async (t) => {
  const optional = fc.oneof(queue, fc.constant({}));
  const settingsOf = (given) => given.type && q.settingsOf({ ...given, type: "LinkedList", timeoutEnqueue: 3_600_000 });
  const steps = fc.array(fc.oneof(...traffic, fc.record({ reload: optional })), { maxLength: 30, size: "max" });
  const run = fc.record({ steps, first: optional, source, destinations: fc.constantFrom(1, 3) });
  await fc.assert(
    fc.asyncProperty(run, (given) => play(t, { ...given, settingsOf })),
    runs(40),
  );
});

test.serial("destinations take turns, however long the backlog of one is", async (t) => {
  const [flow, host, served] = [new Flow((error) => t.fail(error.stack)), q.newHost(), []];
  const destinationOf = (message) => (q.numberOf(message) === 999 ? "quiet" : "busy");
  const output = { destinationOf, batchSize: 10, deliver: async ([first]) => void served.push(destinationOf(first)) };
  const action = new Action(new OutletAccount("out", "test", host.log), flow, host);
  await action.lifecycle.follow({ output, settings: defaultsOf(actionParameters) });
  flow.run(action.offer, q.numbered(0, 1000), "can-wait");
  await waitFor(() => action.account.delivered === 1000);
  t.is(served.indexOf("quiet"), 1);
});
