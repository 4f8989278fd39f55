import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "commander";

const UNIT = new URL("../../scripts/systemd/logweir.service", import.meta.url);
const LAUNCHER = new URL("../cli.js", import.meta.url);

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

export default function (command: Command): void {
  command
    .option("-f, --config <file>", "the config that the unit runs (default: /etc/logweir.conf, else /etc/rsyslog.conf)")
    .action(({ config }: { config?: string }) => {
      // Node is named too, as systemd's PATH lacks one that came from a version manager or from /opt.
      const launch = [process.execPath, ...process.execArgv, fileURLToPath(LAUNCHER)];
      process.stdout.write(renderUnit(launch, config && resolve(config)));
    });
}
