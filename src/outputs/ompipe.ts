import { encodeUtf8 } from "../message/bytes.js";
import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { leadsToTerminal, rendererFor } from "./shared/terminal-template.js";

export default defineOutput({
  name: "ompipe",
  help: "Writes messages into a named pipe.",
  moduleParameters: {
    template: p.template({ default: "RSYSLOG_FileFormat", help: "The template of the actions that name none." }),
  },
  parameters: {
    pipe: p.text({ required: true, help: "The path of the pipe, which mkfifo must have made." }),
    template: p.template({ help: "The format of a record. Unless set, the module's." }),
    tryResumeReopen: p.noEffect("A pipe that was replaced is always opened again."),
  },
  needs: ({ pipe }) => ({ files: [pipe] }),
  describe: ({ pipe }) => pipe,
  templates: ({ template }, module) => ({ template: template ?? module.template }),
  legacyAction(target) {
    const pipe = target.slice(target.startsWith("|") ? 1 : 0);
    if (pipe === "") throw new p.ValueError("it names no pipe");
    return { pipe };
  },
  async create({ pipe, template }, module, context) {
    const { FileOutput } = await import("./files/output.js");
    const isTerminal = leadsToTerminal(pipe);
    const render = rendererFor(context, template ?? module.template, isTerminal);
    return new FileOutput({ name: encodeUtf8(pipe), render, isTerminal, settings: { kind: "pipe" } }, context);
  },
});
