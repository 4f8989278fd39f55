// Plays the case that its argument names, and prints { faults, times, evidence } as JSON.
// A case has a process to itself, so that no other delays its timings, and so that the exit closes its peers.
import { Stage } from "../../scripts/soak/stage.js";
import { linesOf } from "../support/daemon.js";
import { parseCase } from "./cases.js";
import { Scene } from "./scene.js";
import { play } from "./steps.js";

/** Less than ava's timeout. */
const MAX_CASE_MS = 170_000;

const stage = new Stage();
const scene = new Scene(stage, parseCase(process.argv[2]));

const broken = new Promise((_, reject) => {
  process.on("uncaughtException", reject);
  setTimeout(() => reject(new Error("the case took too long")), MAX_CASE_MS);
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => reject(new Error(`cut off by ${signal}`)));
});
const playing = scene.setUp().then(() => play(scene));
const noticedMs = await Promise.race([playing, broken]).catch((error) => scene.report(error.message));

const entries = ["inputs", "queues", "actions"].flatMap((kind) => scene.watch?.status?.[kind] ?? []);
const result = {
  faults: [...scene.faults].map(([fault, detail]) => (detail ? `${fault}: ${detail}` : fault)),
  times: { ...scene.watch?.worst, noticedMs, termMs: scene.worstTermMs },
  evidence: [...linesOf(stage.path("own")), stage.daemon?.stderr, ...entries.map((entry) => JSON.stringify(entry))],
};
scene.traffic?.stop();
await stage.close();
process.stdout.write(JSON.stringify(result), () => process.exit());
