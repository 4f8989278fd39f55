/** Loads the packages that an installation may lack, and says how to get one that is missing. */
// biome-ignore lint/style/noRestrictedImports: it reads only the daemon's own installation.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import { describeError, errorCode } from "./errors.js";

const require = createRequire(import.meta.url);
const MANIFEST = "../../package.json";

function installCommand(name: string): string {
  const { optionalDependencies } = require(MANIFEST) as { optionalDependencies: Record<string, string> };
  const folder = dirname(require.resolve(MANIFEST));
  // --omit=dev keeps the development tools out of an installation, but would remove them from a checkout.
  const omit = existsSync(`${folder}/node_modules/typescript`) ? "" : " --omit=dev";
  const prefix = folder.replaceAll("'", "'\\''");
  return `npm install --no-save${omit} --prefix '${prefix}' '${name}@${optionalDependencies[name] ?? "latest"}'`;
}

function unavailable(name: string, cause: unknown): Error {
  const detail = describeError(cause).split("\n")[0] ?? "";
  const isAbsent = errorCode(cause)?.endsWith("MODULE_NOT_FOUND") && detail.includes(`'${name}'`);
  const state = isAbsent ? "is not installed" : `cannot be loaded (${detail})`;
  return new Error(`the optional package ${name} ${state}; install it with: ${installCommand(name)}`, { cause });
}

/** For `check`: says how to get a package that is missing, and does not load one that is there. */
export function whyUnavailable(name: string): string | undefined {
  try {
    require.resolve(name);
    return undefined;
  } catch (cause) {
    return unavailable(name, cause).message;
  }
}

/** `await importOptional("pg", () => import("pg"))`. The caller writes the import, so that it keeps its types. */
export async function importOptional<Exports>(name: string, load: () => Promise<Exports>): Promise<Exports> {
  try {
    return await load();
  } catch (cause) {
    throw unavailable(name, cause);
  }
}

/** For a CommonJS package that has no types, or that is needed without waiting. */
export function requireOptional(name: string): unknown {
  try {
    return require(name);
  } catch (cause) {
    throw unavailable(name, cause);
  }
}
