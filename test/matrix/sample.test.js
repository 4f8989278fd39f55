import test from "ava";
import { needs } from "../support/peers.js";
import { needsOf, sampleCases } from "./cases.js";
import { rerunCommand, runCase } from "./run-case.js";

for (const name of sampleCases(1)) {
  needs(test, ...needsOf(name))(name, async (t) => {
    const { faults, evidence } = await runCase(name, "generous");
    t.deepEqual(faults, [], [rerunCommand(name), ...evidence].join("\n"));
  });
}
