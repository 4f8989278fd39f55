// Builds the addon at install time. A failure is not fatal: what does not need the addon still runs.
import { spawnSync } from "node:child_process";

if (process.platform === "linux") {
  const { status } = spawnSync("node-gyp", ["rebuild", "--jobs", "max", "--silent"], { stdio: "inherit" });
  if (status !== 0) console.error("logweir: the addon was not built; it needs g++, make and python3.");
}
