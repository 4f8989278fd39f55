#!/usr/bin/env node
/**
 * Runs the property tests, or those that are named, for longer than `npm test` does and from a new seed.
 *
 *   FUZZ_SEED=7 FUZZ_SCALE=100 npm run fuzz [-- FILE...]
 */
import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { fileURLToPath } from "node:url";

const { FUZZ_SEED = String(randomInt(2 ** 31)), FUZZ_SCALE = "10" } = process.env;
const files = process.argv.length > 2 ? process.argv.slice(2) : ["test/**/*.property.test.js"];

console.log(`To repeat this run: FUZZ_SEED=${FUZZ_SEED} FUZZ_SCALE=${FUZZ_SCALE} npm run fuzz`);
const { status } = spawnSync(process.execPath, ["node_modules/.bin/ava", "--timeout=24h", ...files], {
  cwd: fileURLToPath(new URL("..", import.meta.url)),
  env: { ...process.env, FUZZ_SEED, FUZZ_SCALE },
  stdio: "inherit",
});
process.exitCode = status ?? 1;
