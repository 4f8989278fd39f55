// Brings a checkout up to date: dependencies, the addon and dist/. Does only what is stale.
// With --addon-optional, an addon that cannot be built is no failure.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync, statSync } from "node:fs";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const ADDON = "build/Release/logweir.node";

// npm prepares a clone with a second `npm install`. That inherits -g, and puts a link to the clone, which is about to be
// deleted, in the place of the installation.
if (process.env._PACOTE_NO_PREPARE_ && process.env.npm_config_global === "true") {
  console.error("npm cannot build from a git URL with -g. Run `npm pack URL`, then `npm install -g` on the tarball.");
  process.exit(1);
}

// npm hands its own flags down, and these would turn the commands below into something else.
for (const flag of ["global", "location", "prefix", "dry_run", "json", "allow_scripts"]) {
  delete process.env[`npm_config_${flag}`];
}

/** Standard output is left to npm, as `npm pack` prints its result there. */
function succeeds(command, ...args) {
  const { status, error } = spawnSync(command, args, { stdio: ["ignore", 2, 2], shell: process.platform === "win32" });
  if (status !== 0)
    console.error(`set-up failed at: ${command} ${args.join(" ")}${error ? ` (${error.message})` : ""}`);
  return status === 0;
}

function run(command, ...args) {
  if (!succeeds(command, ...args)) process.exit(1);
}

function isStale(product, sources) {
  return !existsSync(product) || sources.some((source) => statSync(source).mtimeMs > statSync(product).mtimeMs);
}

if (!existsSync("node_modules/typescript")) run("npm", "ci", "--include=dev");

const nativeSources = ["binding.gyp", ...readdirSync("native").map((name) => `native/${name}`)];
if (process.platform === "linux" && isStale(ADDON, nativeSources)) {
  const build = process.argv.includes("--addon-optional") ? succeeds : run;
  build("npm", "exec", "--call", "node-gyp configure build --jobs max --silent");
}

run("npm", "exec", "--no", "--", "tsc");
await import("./build-web.js");
await import("./bundle.js");
