import type { Bytes } from "../../message/bytes.js";
import { defineInput, type Problem } from "../../module/declaration.js";
import { compilePosix } from "../../regex/posix.js";
import { describeError } from "../../support/errors.js";
import { moduleParameters, parameters } from "./parameters.js";

export default defineInput({
  name: "imfile",
  help: "Follows text files through rotation and restarts.",
  moduleParameters,
  parameters,
  legacyStart: ["InputRunFileMonitor"],
  needs: (_values, module) => ({ folders: [module["stateFile.directory"]] }),
  describe: ({ file }) => file,
  *check(values): Iterable<Problem> {
    const patterns = (["startmsg.regex", "endmsg.regex"] as const).filter((name) => values[name] !== undefined);
    if (patterns.length + Math.min(values.readMode, 1) > 1) {
      yield { parameter: patterns[0], message: "give only one of readMode, startmsg.regex and endmsg.regex" };
    }
    for (const parameter of patterns) {
      try {
        compilePosix(values[parameter] as Bytes, { syntax: "extended" });
      } catch (error) {
        yield { parameter, message: `${parameter} ${describeError(error)}` };
      }
    }
  },
  decode: async (sample, values, _module, context) => (await import("./intake.js")).decodeFile(sample, values, context),
  sets: ({ addMetadata }) => (addMetadata ? ["$!metadata!filename", "$!metadata!fileoffset"] : []),
  create: async (values, module, context) => new (await import("./input.js")).FileInput(values, module, context),
});
