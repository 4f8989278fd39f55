import { asBytes, type Bytes } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { colorBySeverity, wantsColor } from "../support/terminal.js";
import { rendererFor } from "./shared/terminal-template.js";

export default defineOutput({
  name: "omstdout",
  help: "Writes messages to the daemon's standard output.",
  parameters: {
    template: p.template({ default: "RSYSLOG_FileFormat", help: "The format of a record." }),
    ensureLFEnding: p.flag({
      default: true,
      legacy: "ActionOMStdoutEnsureLFEnding",
      help: "Ends a record with a line feed if it has none.",
    }),
    color: p.choice(
      "auto",
      "on",
      "off",
    )({
      default: "off",
      help: "Colours each line by its severity. auto does so on a terminal, unless NO_COLOR is set.",
    }),
    arrayInterface: p.noEffect("It serves rsyslog's own tests.", "ActionOMStdoutArrayInterface"),
  },
  needs: () => ({}),
  templates: ({ template }) => ({ template }),
  legacyAction: () => ({}),
  async create({ template, ensureLFEnding, color }, _, context) {
    const [{ FileOutput }, { isatty }] = await Promise.all([import("./files/output.js"), import("node:tty")]);
    const colors = wantsColor(color, isatty(1));
    const format = rendererFor(context, template, colors || isatty(1));
    const render = (message: Message): Bytes => {
      const text = format(message);
      const line = ensureLFEnding && !text.endsWith("\n") ? asBytes(`${text}\n`) : text;
      return colors ? colorBySeverity(line, message.pri & 7) : line;
    };
    return new FileOutput(
      { name: asBytes("/dev/fd/1"), render, isTerminal: isatty(1), settings: { kind: "stdout" } },
      context,
    );
  },
});
