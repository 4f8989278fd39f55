// Packs what tsc wrote into dist/logweir.pack, and points dist/cli.js and dist/index.js at it. src/bundle.cts runs it.
//
// Node's own loader needs twice as long for a daemon's two hundred files. Each file becomes a function that takes its
// imports as constants and returns its exports, so no file may export a variable or be part of a cycle.
import { isAscii } from "node:buffer";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { posix } from "node:path";
import { fileURLToPath } from "node:url";
import { transform } from "esbuild";

const DIST = fileURLToPath(new URL("../dist/", import.meta.url));
const ENTRIES = ["cli/main.js", "index.js"];
/** Nearly every daemon needs these, and what they import. */
const CORE = [
  "cli/main.js",
  "cli/daemon.js",
  "daemon/process.js",
  "inputs/imuxsock/index.js",
  "inputs/imuxsock/input.js",
  "outputs/omfile.js",
  "outputs/files/output.js",
  "parsers/pmrfc3164.js",
  "parsers/pmrfc5424.js",
];
const LOAD = 'process.getBuiltinModule("node:module").createRequire(import.meta.url)("./bundle.cjs").load';

// esbuild prints imports in these forms, and gathers the exports in one statement at the end.
const IMPORT = /^import (?:([^";]+) from )?"([^"]+)";$/gm;
const DYNAMIC_IMPORT = /(?<![.\w])import\((?:"(\.[^"]+)")?/g;
const EXPORT = /^export \{([^}]*)\};\n$/m;

function namesIn(list) {
  return list
    .split(",")
    .map((entry) => entry.trim().split(" as "))
    .filter(([name]) => name !== "");
}

/** The statement that declares what an import clause names. A package's default export is all its exports. */
function declare(clause, value) {
  if (clause === undefined) return `${value};`;
  const whole = /^(?:\* as )?([\w$]+)$/.exec(clause);
  if (whole) return `const ${whole[1]} = ${value}${value.includes(".load(") && clause === whole[1] ? ".default" : ""};`;
  const list = /^\{([^}]*)\}$/.exec(clause);
  if (!list) throw new Error(`cannot pack "import ${clause}"`);
  return `const { ${namesIn(list[1]).map((names) => names.join(": "))} } = ${value};`;
}

/** Gives a file as the text of a function, with the names that it exports and the files that it imports. */
async function link(name) {
  const source = readFileSync(DIST + name, "utf8");
  if (/^export (let|var|\* from) /m.test(source)) throw new Error(`cannot pack an export of ${name}`);
  const [imports, laterImports] = [[], []];
  const nameOf = (path) => posix.join(posix.dirname(name), path);
  const load = (path) => {
    imports.push(nameOf(path));
    return `$linker.load("${nameOf(path)}")`;
  };
  const loadLater = (path) => {
    laterImports.push(nameOf(path));
    return `$linker.loadLater("${nameOf(path)}"`;
  };
  let exported = [];
  const { code } = await transform(source, { format: "esm", target: "node20", treeShaking: false });
  const body = code
    .replace(IMPORT, (_, clause, path) =>
      declare(clause, path.startsWith(".") ? load(path) : `$linker.require("${path}")`),
    )
    .replace(DYNAMIC_IMPORT, (_, path) => (path ? loadLater(path) : "$linker.import("))
    .replaceAll("import.meta.url", `$linker.urlOf("${name}")`)
    .replace(EXPORT, (_, list) => {
      exported = namesIn(list).map(([local, outer = local]) => [outer, local]);
      return "";
    });
  const text = `function ($linker) {${body}\nreturn { ${exported.map((names) => names.join(": "))} };}`;
  return { text, names: exported.map(([outer]) => outer), imports, laterImports };
}

/** The text stays in the daemon's memory, so it is made small. Names are kept, for stack traces. */
async function entryOf(names) {
  const text = `({ ${names.map((name) => `"${name}": ${files.get(name).text}`)} })`;
  const { code } = await transform(text, { minifyWhitespace: true, lineLimit: 200, banner: '"use strict";' });
  if (!isAscii(Buffer.from(code))) throw new Error(`the pack must be ASCII; escape what is not in ${names}`);
  return Buffer.from(code);
}

// Each of these two sets grows while the loop goes through it.
const reached = new Set(ENTRIES);
const files = new Map();
for (const name of reached) {
  const file = await link(name);
  files.set(name, file);
  for (const other of [...file.imports, ...file.laterImports]) reached.add(other);
}
const core = new Set(CORE);
for (const name of core) for (const other of files.get(name).imports) core.add(other);

const contents = new Map([["core", await entryOf([...core])]]);
for (const name of reached) if (!core.has(name)) contents.set(name, await entryOf([name]));
const build = createHash("sha256")
  .update(Buffer.concat([...contents.values()]))
  .digest("hex");
const { writeArchive } = (await import("../dist/bundle-writer.cjs")).default;
writeArchive("logweir.pack", build, contents);
execFileSync(process.execPath, [`${DIST}bundle-writer.cjs`]);

const { names } = files.get("index.js");
writeFileSync(`${DIST}index.js`, `export const { ${names.join(", ")} } = ${LOAD}("index.js");\n`);
const launcher = readFileSync(`${DIST}cli.js`, "utf8");
writeFileSync(`${DIST}cli.js`, launcher.replace('await import("./cli/main.js")', `${LOAD}("cli/main.js")`));
