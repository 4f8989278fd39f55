// Bundles the live view's page, src/web/app, into dist/web/public.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const root = new URL("..", import.meta.url);
const preactLicense = readFileSync(new URL("node_modules/preact/LICENSE", root), "utf8");

const common = {
  absWorkingDir: fileURLToPath(new URL("src/web/app", root)),
  outdir: fileURLToPath(new URL("dist/web/public", root)),
  bundle: true,
  minify: true,
  target: ["chrome123", "firefox128", "safari17.5"],
  loader: { ".html": "copy", ".svg": "copy" },
  logLevel: "warning",
};

await Promise.all([
  build({ ...common, entryPoints: ["main.tsx"], footer: { js: `/*! Includes Preact.\n${preactLicense}*/` } }),
  build({ ...common, entryPoints: ["search-worker.ts", "style.css", "index.html", "icon.svg"] }),
]);
