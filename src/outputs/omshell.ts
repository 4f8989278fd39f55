import { decodeUtf8 } from "../message/bytes.js";
import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { errorCode } from "../support/errors.js";
import { runProgram } from "./programs/run.js";
import { oneByOne } from "./shared/one-by-one.js";

export default defineOutput({
  name: "omshell",
  help: "Runs a program for each message, with the text as its only argument. No shell is involved.",
  parameters: {
    program: p.text({ required: true, help: "The path of the program." }),
    template: p.template({ default: "RSYSLOG_TraditionalFileFormat", help: "The format of the argument." }),
  },
  needs: () => ({ programs: true }),
  describe: ({ program }) => program,
  templates: ({ template }) => ({ template }),
  legacyAction(target) {
    const program = target.slice(target.startsWith("^") ? 1 : 0);
    if (program === "") throw new p.ValueError("it names no program");
    return { program };
  },
  create({ program, template }, _, context) {
    const { render } = context.template(template);
    const { account } = context;
    return oneByOne(async (message, signal) => {
      const argument = decodeUtf8(render(message)).replaceAll("\0", "#000");
      try {
        const trouble = await runProgram([program, argument], signal);
        // A program that failed may still have done its work. Running it again could send the same alarm for ever.
        if (trouble !== undefined) {
          account.count("program.failed");
          account.notice("program", trouble);
        }
        return undefined;
      } catch (error) {
        if (errorCode(error) === "E2BIG") return "it is too long for an argument";
        throw error;
      }
    });
  },
});
