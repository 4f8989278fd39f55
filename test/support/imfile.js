import { readdirSync, readFileSync } from "node:fs";
import { counting } from "./switch.js";
import { waitFor } from "./wait.js";

/** Follows a file in the test's folder into the file `out`. `more` and `module` are further parameters. */
export const configOf = (file, more = "", module = "") => `global(workDirectory="@DIR@")
  module(load="imfile" ${module})
  input(type="imfile" file="@DIR@/${file}" tag="app:" ${more})
  template(name="msg" type="string" string="%msg%\\n")
  if $inputname == "imfile" then action(type="omfile" file="@DIR@/out" template="msg")\n`;
export const text = (count, first) => `${counting(count, first).join("\n")}\n`;

/** Stops the daemon with SIGSTOP, and waits until each of its threads has stopped. */
export async function freeze({ child }) {
  child.kill("SIGSTOP");
  const tasks = `/proc/${child.pid}/task`;
  await waitFor(() => readdirSync(tasks).every((id) => readFileSync(`${tasks}/${id}/stat`, "latin1").includes(") T ")));
}

/** Waits until the daemon follows so many files. */
export const followed = (daemon, count) =>
  waitFor(async () => (await daemon.status()).inputs[0].counters.files === count);
