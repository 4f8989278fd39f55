import type { Command } from "commander";
import { describeError } from "../support/errors.js";
import { COMMANDS, type CommandName } from "./commands.js";
import { exitSoon } from "./exit.js";

const FILES: Readonly<Record<CommandName, () => Promise<{ default: (command: Command) => void }>>> = {
  check: () => import("./check.js"),
  explain: () => import("./explain.js"),
  status: () => import("./status.js"),
  reload: () => import("./reload.js"),
  tail: () => import("./tail.js"),
  search: () => import("./search.js"),
  send: () => import("./send.js"),
  queue: () => import("./queue.js"),
  ports: () => import("./ports.js"),
  console: () => import("./console.js"),
  probe: () => import("./probe.js"),
  service: () => import("./service.js"),
  demo: () => import("./demo.js"),
};

async function runSubcommand(name: CommandName, args: readonly string[]): Promise<void> {
  const [{ run }, file] = await Promise.all([import("./subcommand.js"), FILES[name]()]);
  await run(name, file.default, args);
}

/** `help queue dump` is `queue dump --help`. */
function withHelpAsFlag(args: readonly string[]): readonly string[] {
  const isHelp = (word: string | undefined): boolean => word === "help" || word === "-h" || word === "--help";
  return isHelp(args[0]) ? [...args.filter((word) => !isHelp(word)), "--help"] : args;
}

/** Each command is loaded only when it is run, so the daemon carries none of the others. */
export async function main(given: readonly string[]): Promise<void> {
  const args = withHelpAsFlag(given);
  const [first = "", ...rest] = args;
  try {
    if (Object.hasOwn(COMMANDS, first)) await runSubcommand(first as CommandName, rest);
    else await (await import("./daemon.js")).runDaemon(args);
  } catch (error) {
    process.stderr.write(`logweir: ${describeError(error)}\n`);
    await exitSoon(1);
  }
}
