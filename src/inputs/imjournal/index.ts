import { defineInput } from "../../module/declaration.js";
import { moduleParameters } from "./parameters.js";

export default defineInput({
  name: "imjournal",
  help: "Follows systemd's journal through journalctl, with all fields in `$!`.",
  moduleParameters,
  parameters: { ruleset: moduleParameters.ruleset },
  needs: (_values, { stateFile }) => ({ files: [stateFile?.startsWith("/") && stateFile] }),
  implicitOnly: true,
  implicitInput: ({ ruleset }) => ({ ruleset }),
  decode: async (sample, _values, module, context) => (await import("./entry.js")).decodeEntry(sample, module, context),
  create: async (_values, module, context) => new (await import("./input.js")).JournalInput(module, context),
});
