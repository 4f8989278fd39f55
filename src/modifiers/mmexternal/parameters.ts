import * as p from "../../module/parameters.js";
import { COMMAND_HELP, commandLine } from "../../outputs/programs/command-line.js";
import { MAX_TIMER_MS } from "../../support/timing.js";

export const parameters = {
  binary: commandLine({ required: true, help: COMMAND_HELP }),
  "interface.input": p.choice(
    "msg",
    "rawmsg",
    "fulljson",
  )({
    default: "msg",
    aliases: ["interfaceInput"],
    help: "What the program gets. fulljson is the property jsonmesg.",
  }),
  "interface.output": p.choice(
    "json",
    "none",
  )({
    default: "json",
    help: "With none, the program does not answer, and the message goes on at once.",
  }),
  responseTimeout: p.integer({
    default: 0,
    max: MAX_TIMER_MS,
    help: "The milliseconds after which a program that has not answered is replaced. 0 waits for ever.",
  }),
  output: p.text({ help: "A file for all that the program prints, its standard error included." }),
  forceSingleInstance: p.noEffect("An action always runs one copy of its program."),
};

export type Settings = p.Values<typeof parameters>;
