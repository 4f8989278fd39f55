// Brings a checkout up to date: dependencies, the addon and dist/. Does only what is stale.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const ADDON = "build/Release/logweir.node";

function run(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: "inherit", shell: process.platform === "win32" });
  if (status !== 0) {
    console.error(`set-up failed at: ${command} ${args.join(" ")}${error ? ` (${error.message})` : ""}`);
    process.exit(1);
  }
}

function isStale(product, sources) {
  return !existsSync(product) || sources.some((source) => statSync(source).mtimeMs > statSync(product).mtimeMs);
}

if (!existsSync("node_modules/typescript")) run("npm", "ci", "--include=dev");

const nativeSources = ["binding.gyp", ...readdirSync("native").map((name) => `native/${name}`)];
if (process.platform === "linux" && isStale(ADDON, nativeSources)) {
  run("npm", "exec", "--call", "node-gyp configure build --jobs max --silent");
}

run("npm", "exec", "--no", "--", "tsc");
