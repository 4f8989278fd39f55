import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "commander";
import { defaultConfigPath } from "../daemon/paths.js";
import { confine, fittedSandbox, type Sandbox } from "./service-sandbox.js";

const UNIT = new URL("../../scripts/systemd/logweir.service", import.meta.url);
const LAUNCHER = new URL("../cli.js", import.meta.url);
/** An upgrade of the Debian package makes it. */
const NO_SANDBOX = "/etc/systemd/system/logweir.service.d/00-no-sandbox.conf";

/** One word of a command line, as systemd.service(5) reads it. */
function word(text: string): string {
  const literal = text.replace(/[%$]/g, "$&$&");
  return /^[\w@%$+=:,./-]+$/.test(literal) ? literal : JSON.stringify(literal);
}

/** The unit that ships with logweir, where `command` takes the place of the search on PATH. */
export function renderUnit(command: readonly string[], config?: string): string {
  return readFileSync(UNIT, "utf8")
    .replace(/^ExecStart=.*/m, (line) => (config === undefined ? line : `${line} -f ${word(config)}`))
    .replace(/(?<=^Exec\w+=)\/usr\/bin\/env logweir/gm, () => command.map(word).join(" "));
}

async function sandboxFor(path: string): Promise<Sandbox> {
  const [{ loadConfig }, { needsOf }] = await Promise.all([import("../config/load.js"), import("./service-needs.js")]);
  const { config, diagnostics } = await loadConfig({ path, baseDirectory: "/" });
  const sandbox = fittedSandbox(needsOf(config));
  const notes = [...sandbox.comments];
  if (diagnostics.some(({ severity }) => severity === "error")) {
    notes.push(`${path} has errors, which \`logweir check\` lists. The sandbox fits only the parts that would run.`);
  }
  for (const note of notes) process.stderr.write(`logweir: ${note}\n`);
  if (existsSync(NO_SANDBOX)) process.stderr.write(`logweir: delete ${NO_SANDBOX}, which turns the sandbox off\n`);
  const heading = `Fitted to ${JSON.stringify(path)}. After changing that, run \`logweir service --sandbox\` again.`;
  return { ...sandbox, comments: [heading, ...notes] };
}

export default function (command: Command): void {
  command
    .option("-f, --config <file>", "the config that the unit runs (default: /etc/logweir.conf, else /etc/rsyslog.conf)")
    .option("--sandbox", "confines the daemon to what the config needs")
    .action(async ({ config, sandbox }: { config?: string; sandbox?: boolean }) => {
      // Node is named too, as systemd's PATH lacks one that came from a version manager or from /opt.
      const launch = [process.execPath, ...process.execArgv, fileURLToPath(LAUNCHER)];
      const path = config && resolve(config);
      const unit = renderUnit(launch, path);
      process.stdout.write(sandbox ? confine(unit, await sandboxFor(path ?? (await defaultConfigPath()))) : unit);
    });
}
