import test from "ava";
import { needs } from "../support/peers.js";
import { needsOf, sampleCases } from "./cases.js";
import { rerunCommand, runCase } from "./run-case.js";

/** Cases mostly wait, but too many at a time would delay each other on a busy machine. */
const turns = [Promise.resolve(), Promise.resolve(), Promise.resolve()];

function runInTurn(name) {
  turns.push(turns.shift().then(() => runCase(name, "generous")));
  return turns.at(-1);
}

for (const name of sampleCases(1)) {
  needs(test, ...needsOf(name))(name, async (t) => {
    const { faults, evidence } = await runInTurn(name);
    t.deepEqual(faults, [], [rerunCommand(name), ...evidence].join("\n"));
  });
}
