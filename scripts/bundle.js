// Joins what tsc wrote into dist/logweir.cjs, and points dist/cli.js and dist/index.js at it.
//
// Node needs about twice as long to start on two hundred small files. In the bundle a file still runs only when it is
// first imported. The command and the library share it, so a user's module gets the daemon's own classes.
import { isAscii } from "node:buffer";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const DIST = fileURLToPath(new URL("../dist/", import.meta.url));

// src/bundle.cts calls this function.
const BANNER = `(function (exports, require, __filename, importOutside) {
"use strict";
const BUNDLE_URL = require("node:url").pathToFileURL(__filename);`;
const PARTS = `
exports.command = () => require("./cli/main.js");
exports.library = () => require("./index.js");`;
const LOAD = 'process.getBuiltinModule("node:module").createRequire(import.meta.url)("./bundle.cjs")';

/** Each file goes on finding others, such as the addon, package.json and packages, from where it stood. */
const keepLocations = {
  name: "keep-locations",
  setup(bundler) {
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      const location = JSON.stringify(relative(DIST, path).replaceAll(sep, "/"));
      const contents = readFileSync(path, "utf8")
        .replaceAll("import.meta.url", `new URL(${location}, BUNDLE_URL).href`)
        .replace(/\bimport\((?!"\.)/g, "importOutside(");
      return { contents };
    });
  },
};

const options = { bundle: true, platform: "node", target: "node20", packages: "external", absWorkingDir: DIST };
await build({
  ...options,
  stdin: { contents: PARTS, resolveDir: DIST },
  banner: { js: BANNER },
  footer: { js: "})" },
  format: "cjs",
  // The text stays in the daemon's memory. Names are kept, for stack traces.
  minifyWhitespace: true,
  lineLimit: 200,
  outfile: "logweir.cjs",
  plugins: [keepLocations],
});

if (!isAscii(readFileSync(`${DIST}logweir.cjs`))) throw new Error("the bundle must be ASCII; escape what is not");
execFileSync(process.execPath, [`${DIST}bundle.cjs`]);

const { metafile } = await build({
  ...options,
  entryPoints: ["index.js"],
  format: "esm",
  write: false,
  metafile: true,
});
const names = Object.values(metafile.outputs)[0].exports;
writeFileSync(`${DIST}index.js`, `export const { ${names.join(", ")} } = ${LOAD}.library();\n`);

const launcher = readFileSync(`${DIST}cli.js`, "utf8");
writeFileSync(`${DIST}cli.js`, launcher.replace('await import("./cli/main.js")', `${LOAD}.command()`));
