/** These tests use the npm registry and the compiler, so `npm test` leaves them to `npm run test:packaging`. */
import { cpSync, existsSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { run } from "../support/daemon.js";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const PATIENCE_MS = 20 * 60_000;

/** A user's environment: without what `npm run` adds, such as the checkout's tools on PATH. */
const USER_ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_(?!config_)|INIT_CWD|NODE_ENV)/.test(name)),
  ),
  PATH: process.env.PATH.split(":")
    .filter((folder) => !folder.includes("node_modules"))
    .join(":"),
  npm_config_prefer_offline: "true",
  // Unoptimised code compiles sooner.
  CXXFLAGS: "-O0",
};

/** Resolves with the program's output, and throws if it fails. */
export async function succeed(command, args, { cwd, env } = {}) {
  const { code, stdout, stderr } = await run(command, args, { cwd, env: { ...USER_ENV, ...env } });
  if (code !== 0) throw new Error(`${command} ${args.join(" ")} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

/** Copies what a clone would have, with the changes that are not yet committed. */
export async function copySources(folder) {
  const listed = await succeed("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: ROOT });
  for (const file of listed.split("\0").filter((name) => name !== "" && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, file), join(folder, file));
  }
}

/** A checkout to pack from. It borrows this one's dependencies and addon, to save a download and a compilation. */
export async function copyCheckout(folder) {
  await copySources(folder);
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  cpSync(join(ROOT, "build/Release/logweir.node"), join(folder, "build/Release/logweir.node"));
}
