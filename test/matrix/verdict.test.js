import test from "ava";
import { Arrivals } from "./arrivals.js";
import { allCases, parseCase } from "./cases.js";
import { falseConfirmations, finalFaults } from "./verdict.js";

const IDS = ["m1", "m2", "m3"];

function arrivalsOf(ids) {
  const arrivals = new Arrivals();
  arrivals.add(ids.map((id) => `x#0#${id};\n`).join(""));
  return arrivals;
}

/** Three messages were sent. `healthy` and `sick` are the ids that arrived, and `traits` are those of each message. */
function sceneOf(name, { healthy = IDS, sick = IDS, traits } = {}) {
  const plan = parseCase(name);
  const messages = new Map(IDS.map((id) => [id, { id, source: plan.source, isConfirmed: true, ...traits }]));
  return { plan, messages, healthy: arrivalsOf(healthy), parts: [{ ...plan.parts[0], arrivals: arrivalsOf(sick) }] };
}

/** The ledger agrees with the arrivals, except in what `sickCounts` says. */
function faultsOf(scene, sickCounts) {
  const entry = (name, { lines }) => ({ name, state: "up", accepted: 3, delivered: lines, dropped: 0, drops: {} });
  const actions = [entry("healthy", scene.healthy), { ...entry("sick1", scene.parts[0].arrivals), ...sickCounts }];
  return [...finalFaults(scene, { ledgers: [{ inputs: [], actions }], seenDown: new Set() })].map(([fault]) => fault);
}

test("a loss is a fault unless the contract allows it and the ledger counts it", (t) => {
  const oneLost = (source) => sceneOf(`${source},burst,tcp.hangs.memory,none`, { sick: ["m1", "m2"] });
  t.deepEqual(faultsOf(oneLost("udp"), { dropped: 1 }), []);
  t.deepEqual(faultsOf(oneLost("udp")), ["sick1 miscounts its drops"]);
  t.deepEqual(faultsOf(oneLost("tcp"), { dropped: 1 }), ["messages never reached sick1"]);
});

test("a kill may lose a confirmed message from a memory queue, but not from a Disk queue", (t) => {
  const killed = (guard) =>
    sceneOf(`relp,burst,tcp.hangs.${guard},kill`, { sick: [], traits: { beforeRestart: true } });
  t.deepEqual(faultsOf(killed("memory")), []);
  t.deepEqual(faultsOf(killed("disk")), ["messages never reached sick1"]);
});

test("a repeat, a wrong count and a backlog that stays are faults", (t) => {
  const name = "relp,burst,tcp.hangs.none,reload";
  t.deepEqual(faultsOf(sceneOf(name)), []);
  t.deepEqual(faultsOf(sceneOf(name, { sick: [...IDS, "m1"] })), ["sick1 got messages twice"]);
  t.deepEqual(faultsOf(sceneOf(name, { healthy: [...IDS, "m1"] }), { accepted: 4 }), [
    "the healthy file got messages twice",
  ]);
  t.deepEqual(faultsOf(sceneOf(name), { delivered: 4 }), ["sick1 miscounts its deliveries"]);
  t.deepEqual(faultsOf(sceneOf(name), { waiting: 1 }), ["sick1 has not recovered"]);
});

test("a confirmation must wait for a file, unless it has a queue", (t) => {
  const unwritten = (guard) => [...falseConfirmations(sceneOf(`relp,burst,file.full.${guard},none`, { sick: ["m1"] }))];
  t.deepEqual(unwritten("none"), [["messages were confirmed before sick1 had written them", "2, from m2 to m3"]]);
  t.deepEqual(unwritten("memory"), []);
});

test("a seed always gives the same cases, and a wrong name is explained", (t) => {
  t.deepEqual(allCases(7), allCases(7));
  t.notDeepEqual(allCases(7), allCases(8));
  t.throws(() => parseCase("udp,burst,jail.full.none,hup"), { message: /"full" is not a fault of jail/ });
});
