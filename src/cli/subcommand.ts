import { Command } from "commander";
import { COMMANDS, type CommandName } from "./commands.js";

/** `declare` gives the command its options and its action. */
export async function run(
  name: CommandName,
  declare: (command: Command) => void,
  args: readonly string[],
): Promise<void> {
  const command = new Command(`logweir ${name}`).description(COMMANDS[name]).showHelpAfterError();
  declare(command);
  // A reader such as `head` that has seen enough is no error.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));
  await command.parseAsync(args, { from: "user" });
}
