import { decodeUtf8 } from "../message/bytes.js";
import { defineOutput } from "../module/declaration.js";
import { failedFrom, type Rejection } from "../module/output.js";
import * as p from "../module/parameters.js";
import { errorCode } from "../support/errors.js";
import { runProgram } from "./programs/run.js";

/** Few, so that the ledger keeps up and a crash repeats little. */
const BATCH_SIZE = 8;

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
    return {
      batchSize: BATCH_SIZE,
      async deliver(batch, signal, progress) {
        const rejected: Rejection[] = [];
        for (const [index, message] of batch.entries()) {
          try {
            signal.throwIfAborted();
            const argument = decodeUtf8(render(message)).replaceAll("\0", "#000");
            const trouble = await runProgram([program, argument], signal);
            progress();
            if (trouble === undefined) continue;
            // It has run, and may have done its work: running it again could send the same alarm for ever.
            account.count("program.failed");
            account.notice("program", trouble);
          } catch (error) {
            if (errorCode(error) !== "E2BIG") return { rejected, ...failedFrom(index, batch, error) };
            rejected.push({ index, reason: "it is too long for an argument" });
          }
        }
        return { rejected };
      },
      close: () => undefined,
    };
  },
});
