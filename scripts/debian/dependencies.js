/** The npm packages that go into the Debian package: the checkout's own, which the lock file has pinned. */
import { cpSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";

/** Headers and types do not run, and unix-dgram works only with the major version of Node that built it. */
const LEFT_OUT = /^(@types\/.*|node-addon-api|unix-dgram)$/;
const NOTICE = /^(licen[cs]e|copying|notice)/i;
const DEAD_FILE = /^\.|\.([cm]?ts|map|md|markdown|gypi?|cc|cpp|c|h|sh|ya?ml)$|^Makefile$/i;
const DEAD_FOLDER = /^(\..*|node_modules|tests?|examples?|benchmarks?)$/;

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));

function locate(name, from) {
  const folder = join(from, "node_modules", name);
  if (existsSync(folder)) return folder;
  return from === "." ? undefined : locate(name, dirname(from));
}

/** The folders of all that the package in the working directory needs at run time. */
export function findDependencies(from = ".", found = new Set()) {
  const { dependencies, optionalDependencies = {} } = manifestOf(from);
  for (const name of Object.keys({ ...dependencies, ...optionalDependencies })) {
    if (LEFT_OUT.test(name)) continue;
    const folder = locate(name, from);
    if (folder !== undefined) {
      if (!found.has(folder)) findDependencies(folder, found.add(folder));
    } else if (!(name in optionalDependencies)) throw new Error(`${name} is not installed; run npm ci`);
    // A dependency's optional packages are mostly builds for other platforms. Ours are features.
    else if (from === ".") console.error(`warning: ${name} is not installed, so the package lacks what needs it`);
  }
  return found;
}

function runs(path) {
  const name = basename(path);
  if (basename(dirname(path)) === "prebuilds") return name === `linux-${process.arch}`;
  if (statSync(path).isDirectory()) return !DEAD_FOLDER.test(name);
  return !(NOTICE.test(name) && !/\.[cm]?js$/.test(name)) && !DEAD_FILE.test(name) && !name.endsWith("musl.node");
}

export function copyDependency(folder, destination) {
  cpSync(folder, join(destination, folder), { recursive: true, filter: (path) => path === folder || runs(path) });
}

/** Its licence and notices, for the package's documentation. */
export function noticeOf(folder) {
  const { name, version, license } = manifestOf(folder);
  const files = readdirSync(folder, { withFileTypes: true }).filter((file) => file.isFile() && NOTICE.test(file.name));
  const texts = files.map((file) => readFileSync(join(folder, file.name), "utf8").trim());
  return [`== ${name} ${version} (${license}) ==`, ...texts].join("\n\n");
}
