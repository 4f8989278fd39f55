import { mkdirSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { logweir, temporaryFolder } from "../support/daemon.js";

export const iso = (ms) => new Date(ms).toISOString().replace("Z", "000+00:00");
export const bsd = (ms) =>
  new Date(ms).toUTCString().replace(/^\w+, (\d\d) (\w+) \d+ (\S+).*/, (_, day, month, clock) => {
    return `${month} ${day.replace(/^0/, " ")} ${clock}`;
  });
export const text = (lines) => lines.map((line) => `${line}\n`).join("");

/** A folder with a config, in which `search` runs the command in UTC. `@DIR@` stands for the folder. */
export function logFolder(t, config = "", dir = temporaryFolder(t)) {
  const path = (name) => join(dir, name);
  const write = (name, content, changedMs) => {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), Array.isArray(content) ? text(content) : content);
    if (changedMs !== undefined) utimesSync(path(name), changedMs / 1000, changedMs / 1000);
  };
  if (config !== "") write("conf", config.replaceAll("@DIR@", dir));
  const search = async (args, env = {}) => {
    const options = { cwd: dir, env: { ...process.env, TZ: "UTC", ...env } };
    const { code, stdout, stderr } = await logweir(
      ["search", ...(args.includes("--file") ? [] : ["-f", "conf"]), ...args],
      options,
    );
    return { code, lines: stdout.split("\n").slice(0, -1), said: stderr.replaceAll(dir, "@DIR@") };
  };
  return { dir, path, write, search };
}
