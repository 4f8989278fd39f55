import { existsSync } from "node:fs";
import { type Command, InvalidArgumentError, Option } from "commander";
import { controlPathFor, DEFAULT_PID_FILE, OWN_CONFIG, pidFileFor, RSYSLOG_CONFIG } from "../daemon/paths.js";
import { type ControlRequest, request } from "./control-client.js";

export function configOption(): Option {
  return new Option("-f, --config <file>", "the config file").default(
    existsSync(OWN_CONFIG) ? OWN_CONFIG : RSYSLOG_CONFIG,
    `${OWN_CONFIG}, else ${RSYSLOG_CONFIG}`,
  );
}

/** The name becomes part of a unit's name and of a socket's path, which is short. */
export function nameOption(help: string): Option {
  return new Option("--name <name>", help).argParser((name) => {
    if (/^[a-z\d][\w-]{0,63}$/i.test(name)) return name;
    throw new InvalidArgumentError("Use at most 64 letters, digits, dashes and underscores, as in pbx.");
  });
}

export interface ControlOptions {
  readonly name?: string;
  readonly control?: string;
  readonly pidFile?: string;
}

export function addControlOptions(command: Command): Command {
  return command
    .option("--control <path>", "the daemon's control socket")
    .option("-i, --pid-file <file>", "the daemon's pid file, beside which its control socket lies")
    .addOption(nameOption("the daemon that `logweir service --name` set up").conflicts(["control", "pidFile"]));
}

/** Without an option, the socket of a daemon that runs with -iNONE or with the default pid file. */
export function controlPath({ name, control, pidFile }: ControlOptions): string {
  if (name !== undefined) return controlPathFor(pidFileFor(name));
  if (control !== undefined) return control;
  if (pidFile !== undefined) return controlPathFor(pidFile);
  const usual = controlPathFor(DEFAULT_PID_FILE);
  return existsSync(usual) ? usual : controlPathFor("NONE");
}

export async function askDaemon<Reply>(options: ControlOptions, question: ControlRequest): Promise<Reply> {
  for await (const reply of request<Reply>(controlPath(options), question)) return reply;
  throw new Error("the daemon closed the connection without an answer");
}
