// npm's install step: builds the addon, unless one that loads here came with the package.
// A failure is not fatal, as what does not need the addon still runs.
import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";

const ADDONS = ["build/Release/logweir.node", `prebuilds/linux-${process.arch}/logweir.node`];

/** In a process of its own, as a file made for another C library may crash. */
function loads(path) {
  return (
    existsSync(path) && spawnSync(process.execPath, ["-e", "require(process.argv[1])", resolve(path)]).status === 0
  );
}

/** node-gyp downloads Node's headers unless it is told where they are, and many log hosts have no way out. */
function localHeaders() {
  const prefix = dirname(dirname(process.execPath));
  const usable = !process.env.npm_config_nodedir && existsSync(join(prefix, "include/node/common.gypi"));
  return usable ? [`--nodedir=${prefix}`] : [];
}

if (process.platform === "linux" && !ADDONS.some(loads)) {
  const args = ["rebuild", "--jobs", "max", "--silent", ...localHeaders()];
  if (spawnSync("node-gyp", args, { stdio: ["ignore", 2, 2] }).status !== 0) {
    console.error("logweir: the addon was not built; it needs g++, make and python3. Most modules work without it.");
  }
}

// The code cache that came with the package serves only the Node that made it.
if (existsSync("dist/bundle-writer.cjs")) spawnSync(process.execPath, ["dist/bundle-writer.cjs"]);
