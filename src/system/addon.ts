// biome-ignore lint/style/noRestrictedImports: it reads only the daemon's own installation.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { getSystemErrorName } from "node:util";
import { describeError } from "../support/errors.js";

const REMEDY = "install g++, make and python3, then run `npm rebuild logweir`, with -g if it is installed globally";

interface Addon {
  useErrorNames(nameOf: (errno: number) => string): void;
}

/** A local build wins over the prebuilt file. LOGWEIR_ADDON names another build, such as a sanitizer's. */
function candidates(): string[] {
  if (process.env.LOGWEIR_ADDON) return [process.env.LOGWEIR_ADDON];
  return ["build/Release", `prebuilds/${process.platform}-${process.arch}`].map((folder) =>
    fileURLToPath(new URL(`../../${folder}/logweir.node`, import.meta.url)),
  );
}

function load(): Addon | Error {
  if (process.platform !== "linux") return new Error("it exists for Linux only");
  let failure = new Error(`it is not built; ${REMEDY}`);
  for (const path of candidates().filter((candidate) => existsSync(candidate))) {
    try {
      const addon = createRequire(import.meta.url)(path) as Addon;
      addon.useErrorNames(getSystemErrorName);
      return addon;
    } catch (error) {
      failure = new Error(`it does not load (${describeError(error)}); ${REMEDY}`);
    }
  }
  return failure;
}

let loaded: Addon | Error | undefined;

/** The addon, seen through the interface that one file of system/ declares for its own calls. */
export function optionalAddon<Calls>(): Calls | undefined {
  loaded ??= load();
  return loaded instanceof Error ? undefined : (loaded as Calls);
}

/** Like optionalAddon, but throws an error that says what needs the addon and why it is missing. */
export function requireAddon<Calls>(feature: string): Calls {
  loaded ??= load();
  if (loaded instanceof Error) throw new Error(`${feature} needs logweir's native addon, but ${loaded.message}`);
  return loaded as Calls;
}
