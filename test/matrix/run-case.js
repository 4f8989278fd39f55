import { fileURLToPath } from "node:url";
import { run } from "../support/daemon.js";

const CASE_PROCESS = fileURLToPath(new URL("case-process.js", import.meta.url));

/** The daemon's `promised` bounds hold on an idle machine, and the `generous` ones on a loaded one too. */
export const TIMES = {
  localMs: { what: "a local message", promised: 250, generous: 10_000 },
  statusMs: { what: "status", promised: 250, generous: 10_000 },
  // The deadline of 5 seconds begins once the kernel's buffers are full.
  noticedMs: { what: "noticing a sick part", promised: 8000, generous: 40_000 },
  termMs: { what: "SIGTERM", promised: 20_000, generous: 30_000 },
};

export const rerunCommand = (name) => `npm run matrix -- --verbose --case ${name}`;

/** Resolves with { faults, times, evidence }. `bound` is "promised" or "generous". */
export async function runCase(name, bound) {
  const { code, stdout, stderr } = await run(process.execPath, [CASE_PROCESS, name]);
  if (stdout === "") return { faults: [`the case ended with ${code}: ${stderr}`], times: {}, evidence: [] };
  const { faults, times, evidence } = JSON.parse(stdout);
  for (const [key, limits] of Object.entries(TIMES)) {
    if (times[key] > limits[bound]) faults.push(`${limits.what} took ${Math.round(times[key])} ms`);
  }
  return { faults, times, evidence: [...evidence, stderr].filter(Boolean) };
}
