/** A module from a user's own file. Nothing about it is taken on trust, as a mistake in it must not stop the daemon. */

import nodeModule from "node:module";
import { pathToFileURL } from "node:url";
import { contain, inTime, TIME_LIMITS } from "../module/contain.js";
import type { Module } from "../module/declaration.js";
import { prefetched } from "../system/prefetch.js";
import { readUserFile, statusOf } from "../system/user-files.js";
import { resolve } from "./resolve-hook.js";

const KINDS = ["input", "output", "modifier", "parser", "service"];
const FUNCTIONS = [
  "create",
  "check",
  "decode",
  "describe",
  "preview",
  "reads",
  "sets",
  "implicitInput",
  "legacyAction",
  "needs",
  "templates",
];

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null;
}

function isListOf(value: unknown, test: (item: unknown) => boolean): boolean {
  return value === undefined || (Array.isArray(value) && value.every(test));
}

function isText(value: unknown): value is string {
  return typeof value === "string";
}

function isParameter(value: unknown): boolean {
  if (!isRecord(value) || typeof value.parse !== "function" || !isListOf(value.aliases, isText)) return false;
  return [value.legacy ?? []].flat().every((entry) => isText(entry) || (isRecord(entry) && isText(entry.name)));
}

function validate(declared: unknown): asserts declared is Module {
  const demand = (holds: unknown, problem: string): void => {
    if (!holds) throw new TypeError(problem);
  };
  demand(isRecord(declared), "its default export must be a module declaration, such as defineOutput({ ... }) gives");
  const module = declared as Record<string, unknown>;
  demand(KINDS.includes(module.kind as string), `its kind must be one of ${KINDS.join(", ")}`);
  demand(isText(module.name) && /^[\w-]+$/.test(module.name), "its name must be one word");
  demand(module.create !== undefined || module.kind === "service", "it has no create()");
  demand(isListOf(module.legacyStart, isText), "its legacyStart must be a list of names");
  demand(isText(module.defaultInstance ?? ""), "its defaultInstance must be a name");
  for (const name of FUNCTIONS) {
    demand(module[name] === undefined || typeof module[name] === "function", `its ${name} must be a function`);
  }
  for (const field of ["parameters", "moduleParameters"]) {
    const spec = module[field] ?? {};
    demand(isRecord(spec), `its ${field} must be an object`);
    for (const [name, parameter] of Object.entries(spec)) {
      demand(isParameter(parameter), `its parameter "${name}" must be a declaration, such as text({ help }) gives`);
    }
  }
}

/** A name for logs is not worth a failure. */
function withSafeDescription(module: Module): Module {
  if (module.kind === "service") return module;
  const { describe, parameters = {} } = module;
  if (describe === undefined) return { ...module, parameters };
  return {
    ...module,
    parameters,
    describe: (values, moduleValues) => {
      try {
        return String(describe.call(module, values, moduleValues));
      } catch {
        return "";
      }
    },
  };
}

let hooked = false;

/** Lets a module anywhere on disk import "logweir". Node 20 has only `register`, which costs a thread. */
function hookImports(): void {
  if (hooked) return;
  const { registerHooks } = nodeModule as { registerHooks?: (hooks: { resolve: typeof resolve }) => void };
  if (registerHooks) registerHooks({ resolve });
  else nodeModule.register(new URL("./resolve-hook.js", import.meta.url));
  hooked = true;
}

/** By URL, so that a reload gets the same object for a file that has not changed. */
const loaded = new Map<string, Module>();

/** Node's loader cannot be kept off a hung disk, so it gets only a file that has just been read. */
async function versionOf(path: string): Promise<string> {
  const [{ mtimeMs }, content] = await Promise.all([statusOf(path), readUserFile(path)]);
  return `${mtimeMs}-${content.length}`;
}

/** Throws if the file cannot be imported or is no module. */
export async function loadUserModule(path: string): Promise<Module> {
  // Node never imports one URL twice; with the time in it, a reload reads a file that has changed.
  const url = `${pathToFileURL(path)}?modified=${prefetched(`module ${path}`, () => versionOf(path))}`;
  const known = loaded.get(url);
  if (known) return known;
  hookImports();
  const { default: declared } = await inTime<{ default?: unknown }>(
    "its top-level code",
    TIME_LIMITS.stepMs,
    import(url),
  );
  validate(declared);
  const module = contain(withSafeDescription(declared));
  loaded.set(url, module);
  return module;
}
