// Runs the fault matrix on the real daemon: npm run matrix -- [OPTION...] [PATTERN...]
//
//   PATTERN      only the cases whose names match each of these regular expressions; cases.js explains a name
//   --seed N     picks the parts, guards and loads
//   --case NAME  this case, whether or not the seed picks it; may be repeated
//   --jobs N     how many cases run at a time
//   --strict     enforces the promised times, such as 250 ms for a local message; it needs an idle machine
//   --verbose    prints the daemon's own messages and its ledger for a case that fails
//   --list       only prints the names
import { availableParallelism } from "node:os";
import { parseArgs } from "node:util";
import { missingPeers } from "../support/peers.js";
import { allCases, needsOf } from "./cases.js";
import { rerunCommand, runCase, TIMES } from "./run-case.js";

/** A case mostly waits. */
const JOBS_A_CORE = 4;

const { values: options, positionals: patterns } = parseArgs({
  allowPositionals: true,
  options: {
    seed: { type: "string", default: "1" },
    case: { type: "string", multiple: true },
    jobs: { type: "string", default: String(JOBS_A_CORE * availableParallelism()) },
    strict: { type: "boolean" },
    verbose: { type: "boolean" },
    list: { type: "boolean" },
  },
});

function wholeNumber(option) {
  if (!/^[1-9]\d*$/.test(options[option])) throw new Error(`--${option} needs a whole number above 0`);
  return Number(options[option]);
}

function chosenCases() {
  const matches = (name) => patterns.every((pattern) => new RegExp(pattern).test(name));
  const names = (options.case ?? allCases(wholeNumber("seed"))).filter(matches);
  if (names.length === 0) throw new Error(`no case matches ${patterns.join(" and ")}`);
  return names.map((name) => ({ name, missing: missingPeers(needsOf(name)) }));
}

async function runAndPrint({ name, missing }) {
  if (missing.length > 0) return console.log(`skip ${name} (needs ${missing.join(", ")})`);
  const startMs = performance.now();
  const { faults, times, evidence } = await runCase(name, options.strict ? "promised" : "generous");
  const seconds = Math.round((performance.now() - startMs) / 1000);
  console.log(`${faults.length > 0 ? "FAIL" : "ok  "} ${name} (${seconds} s, local ${Math.round(times.localMs)} ms)`);
  if (faults.length === 0) return { name, times };
  for (const line of [...faults, ...(options.verbose ? evidence : [rerunCommand(name)])]) console.log(`       ${line}`);
  return { name, times, hasFailed: true };
}

function summarize(results, total) {
  for (const [key, { what, promised }] of Object.entries(TIMES)) {
    const timed = results.filter(({ times }) => times[key] > 0).sort((a, b) => b.times[key] - a.times[key]);
    if (timed.length === 0) continue;
    const late = timed.filter(({ times }) => times[key] > promised).length;
    const [{ name, times }] = timed;
    console.log(`${what}: over ${promised} ms in ${late} cases; at worst ${Math.round(times[key])} ms, in ${name}`);
  }
  const failed = results.filter(({ hasFailed }) => hasFailed).length;
  console.log(`${results.length - failed} passed, ${failed} failed, ${total - results.length} skipped`);
  if (failed > 0) process.exitCode = 1;
}

async function main() {
  const cases = chosenCases();
  if (options.list) return console.log(cases.map(({ name }) => name).join("\n"));
  const [waiting, results] = [cases.values(), []];
  const work = async () => {
    for (const one of waiting) results.push(await runAndPrint(one));
  };
  await Promise.all(Array.from({ length: wholeNumber("jobs") }, work));
  summarize(results.filter(Boolean), cases.length);
}

await main().catch((error) => {
  console.error(error.message);
  process.exitCode = 2;
});
