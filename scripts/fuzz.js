#!/usr/bin/env node
/**
 * Runs the property tests for longer than `npm test` does and from a new seed, and the long tests at their full size.
 * These are the files that import test/support/property.js, unless files are named.
 *
 *   FUZZ_SEED=7 FUZZ_SCALE=100 npm run fuzz [-- FILE...]
 */
import { spawnSync } from "node:child_process";
import { randomInt } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

function scalableFiles() {
  return readdirSync(`${ROOT}test`, { recursive: true })
    .map((name) => `test/${name}`)
    .filter((path) => path.endsWith(".test.js") && readFileSync(ROOT + path, "utf8").includes("support/property.js"));
}

const { FUZZ_SEED = String(randomInt(2 ** 31)), FUZZ_SCALE = "10" } = process.env;
const files = process.argv.length > 2 ? process.argv.slice(2) : scalableFiles();

console.log(`To repeat this run: FUZZ_SEED=${FUZZ_SEED} FUZZ_SCALE=${FUZZ_SCALE} npm run fuzz`);
const { status } = spawnSync(process.execPath, ["node_modules/.bin/ava", "--timeout=24h", ...files], {
  cwd: ROOT,
  env: { ...process.env, FUZZ_SEED, FUZZ_SCALE },
  stdio: "inherit",
});
process.exitCode = status ?? 1;
