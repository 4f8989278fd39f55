import type { Command } from "commander";
import { describeError } from "../support/errors.js";
import { COMMANDS } from "./commands.js";

async function runSubcommand(name: string, args: readonly string[]): Promise<void> {
  const [commander, file] = await Promise.all([import("commander"), import(`./${name}.js`)]);
  const command = new commander.Command(`logweir ${name}`).description(COMMANDS[name] as string).showHelpAfterError();
  (file as { default: (command: Command) => void }).default(command);
  // A reader such as `head` that has seen enough is no error.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));
  await command.parseAsync(args, { from: "user" });
}

/** Each command is loaded only when it is run, so the daemon carries none of the others. */
export async function main(args: readonly string[]): Promise<void> {
  const [first = "", ...rest] = args;
  try {
    if (Object.hasOwn(COMMANDS, first)) await runSubcommand(first, rest);
    else await (await import("./daemon.js")).runDaemon(args);
  } catch (error) {
    process.stderr.write(`logweir: ${describeError(error)}\n`);
    process.exitCode = 1;
  }
}
