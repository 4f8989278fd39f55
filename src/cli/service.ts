import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "commander";
import type { LoadedConfig } from "../config/model.js";
import { defaultConfigPath, pidFileFor, unitNameFor } from "../daemon/paths.js";
import { describeError } from "../support/errors.js";
import { JOURNAL_SYSLOG_SOCKET } from "../system/systemd.js";
import { nameOption } from "./options.js";
import { confine, fittedSandbox, type Sandbox } from "./service-sandbox.js";

const UNIT = new URL("../../scripts/systemd/logweir.service", import.meta.url);
const LAUNCHER = new URL("../cli.js", import.meta.url);
/** A drop-in that turns the sandbox off. An upgrade of the Debian package makes it. */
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

/** Takes out of a unit all that makes it the host's logger, and gives it a pid file and control socket of its own. */
function besideHostLogger(unit: string, name: string): string {
  const unitName = unitNameFor(name);
  const usage = [
    `# Save this as /etc/systemd/system/${unitName}.service, then run: systemctl enable --now ${unitName}`,
    `# To reach the daemon, give its name, as in: logweir status --name ${name}`,
  ];
  return `${usage.join("\n")}\n${unit}`
    .replace(/^(#.*\n)*(Requires|Conflicts|After|Sockets|Alias)=.*\n/gm, "")
    .replace(/^Description=.*/m, `Description=Logging Service (${unitName})\nAfter=network.target`)
    .replace(/^SyslogIdentifier=.*/m, `SyslogIdentifier=${unitName}`)
    .replace(/(?<=^Exec.*? )-iNONE(?= -f |$)/gm, `-i ${pidFileFor(name)}`);
}

async function load(path: string): Promise<LoadedConfig> {
  return (await import("../config/load.js")).loadConfig({ path, baseDirectory: "/" });
}

/** What in a second daemon's config would get in its own way, or in that of the host's logger. */
function troublesOf({ config, diagnostics }: LoadedConfig, path: string): string[] {
  const troubles = config.inputs.flatMap(({ module, values }) => {
    if (["imklog", "imkmsg", "imjournal"].includes(module.name)) {
      return `${path} loads ${module.name}, whose messages the host's logger most likely has already`;
    }
    const isSystemSocket =
      values.jails === undefined && ["/dev/log", JOURNAL_SYSLOG_SOCKET].includes(`${values.socket}`);
    return isSystemSocket
      ? `${path} listens on ${values.socket}, which belongs to the host's logger; set SysSock.Use="off"`
      : [];
  });
  const hasErrors = diagnostics.some(({ severity }) => severity === "error");
  return hasErrors ? [...troubles, `${path} has errors, which \`logweir check\` lists`] : troubles;
}

async function sandboxFor(path: string, name: string | undefined): Promise<Sandbox> {
  const [{ config, diagnostics }, { needsOf }] = await Promise.all([load(path), import("./service-needs.js")]);
  const sandbox = fittedSandbox(needsOf(config));
  const notes = [...sandbox.comments];
  if (diagnostics.some(({ severity }) => severity === "error")) {
    notes.push(`${path} has errors, which \`logweir check\` lists. The sandbox fits only the parts that would run.`);
  }
  for (const note of notes) process.stderr.write(`logweir: ${note}\n`);
  if (name === undefined && existsSync(NO_SANDBOX))
    process.stderr.write(`logweir: delete ${NO_SANDBOX}, which turns the sandbox off\n`);
  const again = name === undefined ? "logweir service --sandbox" : `logweir service --name ${name} -f FILE --sandbox`;
  const heading = `Fitted to ${JSON.stringify(path)}. After changing that, run \`${again}\` again.`;
  return { ...sandbox, comments: [heading, ...notes] };
}

export default function (command: Command): void {
  command
    .option("-f, --config <file>", "the config that the unit runs (default: /etc/logweir.conf, else /etc/rsyslog.conf)")
    .addOption(nameOption("a second daemon beside the host's logger, as the unit logweir-NAME; it needs -f"))
    .option("--sandbox", "confines the daemon to what the config needs")
    .action(async ({ config, name, sandbox }: { config?: string; name?: string; sandbox?: boolean }) => {
      // Node is named too, as systemd's PATH lacks one that came from a version manager or from /opt.
      const launch = [process.execPath, ...process.execArgv, fileURLToPath(LAUNCHER)];
      const path = config && resolve(config);
      let unit = renderUnit(launch, path);
      if (name !== undefined) {
        if (!path) throw new Error("--name needs -f FILE, as the default config is that of the host's logger");
        const troubles = await load(path).then(
          (loaded) => troublesOf(loaded, path),
          (error: unknown) => [describeError(error)],
        );
        for (const trouble of troubles) process.stderr.write(`logweir: ${trouble}\n`);
        unit = besideHostLogger(unit, name);
      }
      process.stdout.write(sandbox ? confine(unit, await sandboxFor(path ?? (await defaultConfigPath()), name)) : unit);
    });
}
