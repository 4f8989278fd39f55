import * as p from "../../module/parameters.js";

export const COMMAND_HELP = "The program and its arguments. Double quotes keep blanks within one argument.";

/** Blanks part the words, except between double quotes. Nothing else is special. */
export const commandLine = p.scalar("command", (text) => {
  if (text.split('"').length % 2 === 0) throw new p.ValueError("has a double quote that is not closed");
  if (text.includes("\0")) throw new p.ValueError("cannot hold a NUL");
  const words = (text.match(/(?:[^ \t"]|"[^"]*")+/g) ?? []).map((word) => word.replaceAll('"', ""));
  if (!words[0]) throw new p.ValueError("must name a program");
  return words;
});
