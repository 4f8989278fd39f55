// Joins what tsc wrote into dist/logweir.cjs, and points dist/cli.js and dist/index.js at it.
//
// Node needs about twice as long to start on two hundred small files. In the bundle a file still runs only when it is
// first imported. The command and the library share it, so a user's module gets the daemon's own classes.
import { readFileSync, writeFileSync } from "node:fs";
import { relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const DIST = fileURLToPath(new URL("../dist/", import.meta.url));

const BANNER = `"use strict";
const BUNDLE_URL = require("node:url").pathToFileURL(__filename);`;
const PARTS = `
exports.command = () => require("./cli/main.js");
exports.library = () => require("./index.js");`;
const LOAD = 'process.getBuiltinModule("node:module").createRequire(import.meta.url)("./logweir.cjs")';

/** Each file goes on finding others, such as the addon and package.json, from where it stood. */
const keepLocations = {
  name: "keep-locations",
  setup(bundler) {
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      const location = JSON.stringify(relative(DIST, path).replaceAll(sep, "/"));
      return {
        contents: readFileSync(path, "utf8").replaceAll("import.meta.url", `new URL(${location}, BUNDLE_URL).href`),
      };
    });
  },
};

const options = { bundle: true, platform: "node", target: "node20", packages: "external", absWorkingDir: DIST };
await build({
  ...options,
  stdin: { contents: PARTS, resolveDir: DIST },
  banner: { js: BANNER },
  format: "cjs",
  // The text stays in the daemon's memory. Names are kept, for stack traces.
  minifyWhitespace: true,
  lineLimit: 200,
  outfile: "logweir.cjs",
  plugins: [keepLocations],
});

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
