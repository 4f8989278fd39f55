import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, normalize } from "node:path";
import { fileURLToPath } from "node:url";
import test from "ava";
import { loadModule, MODULE_NAMES } from "../dist/config/registry.js";

const SOURCE = fileURLToPath(new URL("../src", import.meta.url));
const FOUNDATIONS = ["message", "framing", "stats", "system", "support", "codegen"];
const SHARED = ["transport", "serial", "regex", "normalize"];
const MODULE_FOLDERS = ["inputs", "outputs", "parsers", "modifiers"];

/** Pairs of a source file and a file that it imports, if only for a type. Biome checks for cycles. */
const imports = readdirSync(SOURCE, { recursive: true })
  .filter((file) => file.endsWith(".ts"))
  .flatMap((file) =>
    [
      ...readFileSync(join(SOURCE, file), "utf8").matchAll(/(?:^(?:import|export) [^;]*from |import\()"(\.[^"]+)"/gm),
    ].map(([, target]) => [file, normalize(join(dirname(file), target))]),
  );

const folderOf = (path) => path.split("/")[0];
const moduleOf = (path) => MODULE_NAMES.find((name) => path.split("/")[1]?.replace(/\.[jt]s$/, "") === name);

test("the foundations import nothing above them", (t) => {
  t.deepEqual(
    imports.filter(([from, to]) => FOUNDATIONS.includes(folderOf(from)) && !FOUNDATIONS.includes(folderOf(to))),
    [],
  );
});

test("the contract of modules imports only the foundations", (t) => {
  t.deepEqual(
    imports.filter(([from, to]) => folderOf(from) === "module" && ![...FOUNDATIONS, "module"].includes(folderOf(to))),
    [],
  );
});

test("what modules share imports only the foundations and the contract", (t) => {
  const allowed = (from) => [...FOUNDATIONS, "module", folderOf(from)];
  t.deepEqual(
    imports.filter(([from, to]) => SHARED.includes(folderOf(from)) && !allowed(from).includes(folderOf(to))),
    [],
  );
});

test("modules import neither each other, nor the config, nor the daemon", (t) => {
  const forbidden = ([from, to]) =>
    ["config", "daemon", "cli"].includes(folderOf(to)) ||
    (moduleOf(to) !== undefined && moduleOf(to) !== moduleOf(from));
  t.deepEqual(
    imports.filter((pair) => MODULE_FOLDERS.includes(folderOf(pair[0])) && forbidden(pair)),
    [],
  );
});

test("each line of the registry leads to the declaration of that name", async (t) => {
  for (const name of MODULE_NAMES) t.is((await loadModule(name)).name, name);
});
