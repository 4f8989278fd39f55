/** The command line as plain data, read from the declarations that parse it. */
import { Command } from "commander";
import { COMMANDS } from "../../dist/cli/commands.js";
import { OPTIONS } from "../../dist/cli/daemon-flags.js";

const PATH_VALUE = /^(file|path|folder|socket|port|config)$/i;

function describe(command, parents) {
  const words = [...parents, command.name()];
  const help = command.createHelp();
  return {
    words,
    help: command.description(),
    usage: command.usage(),
    arguments: command.registeredArguments.map((one) => ({ name: one.name(), help: help.argumentDescription(one) })),
    takesPath: command.registeredArguments.some((one) => PATH_VALUE.test(one.name())),
    options: help.visibleOptions(command).map((option) => ({
      flags: [option.short, option.long].filter(Boolean),
      value: /[<[](.*)[>\]]$/.exec(option.flags)?.[1],
      choices: option.argChoices,
      help: help.optionDescription(option),
    })),
    commands: command.commands.map((child) => describe(child, words)),
  };
}

async function subcommand([name, help]) {
  const command = new Command(name).description(help);
  (await import(`../../dist/cli/${name}.js`)).default(command);
  return describe(command, ["logweir"]);
}

/** The daemon's flags, with every command below them. */
export const root = {
  words: ["logweir"],
  arguments: [],
  options: Object.entries(OPTIONS).map(([name, { short, value, help }]) => ({
    flags: [...(short ? [`-${short}`] : []), `--${name}`],
    value,
    help,
  })),
  commands: await Promise.all(Object.entries(COMMANDS).map(subcommand)),
};

/** A command and all below it, each before its children. */
export function flatten(command) {
  return [command, ...command.commands.flatMap(flatten)];
}

export function wantsPath({ value }) {
  return PATH_VALUE.test(value ?? "");
}
