import { existsSync } from "node:fs";
import { availableParallelism } from "node:os";
import { delimiter } from "node:path";

/** pyenv's `python3` is a shell script that costs ten times what Python does, and the tests start it very often. */
function pathWithoutPyenv() {
  const folders = (process.env.PATH ?? "").split(delimiter);
  const isSkipped = (folder) => folder.endsWith("pyenv/shims") && existsSync("/usr/bin/python3");
  return folders.filter((folder) => !isSkipped(folder)).join(delimiter);
}

/** These take longest, so they start first, and none of them is left running alone at the end. */
const LONGEST =
  /\/test\/(inputs\/im(kafka|file|journal)|interop\/|matrix\/sample|outputs\/(omkafka|sql\/)|web\/(view|search))/;

export default {
  files: ["test/**/*.test.js"],
  workerThreads: false,
  timeout: "3m",
  // Enough to keep the cores busy while some files wait. With more, daemons are starved past their own deadlines.
  concurrency: Math.min(Math.ceil(1.5 * availableParallelism()), 12),
  sortTestFiles: (a, b) => LONGEST.test(b) - LONGEST.test(a) || a.localeCompare(b),
  environmentVariables: { PATH: pathWithoutPyenv() },
};
