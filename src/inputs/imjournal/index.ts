import { defineInput } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { moduleParameters } from "./parameters.js";

/** What sets an input's cursor apart from those of the others. It is empty for the main one. */
function readerOf({ main, ruleset = "" }: { readonly main: boolean; readonly ruleset: string | undefined }): string {
  return main ? "" : ruleset;
}

export default defineInput({
  name: "imjournal",
  help: "Follows systemd's journal through journalctl, with all fields in `$!`.",
  moduleParameters,
  parameters: {
    ruleset: moduleParameters.ruleset,
    main: p.flag({
      default: false,
      help: "Keeps its cursor in stateFile. Another input adds a hyphen and its ruleset to that name.",
    }),
  },
  needs: (_values, { stateFile }) => ({ files: [stateFile?.startsWith("/") && stateFile] }),
  implicitInput: ({ ruleset }, hasOthers) => (hasOthers ? undefined : { ruleset, main: true }),
  describe: readerOf,
  occupies: readerOf,
  *check(_values, { namespace, remote, directory }) {
    if (namespace !== undefined && (remote || directory !== undefined)) {
      yield { parameter: "namespace", message: "namespace excludes remote and directory" };
    }
  },
  decode: async (sample, _values, module, context) => (await import("./entry.js")).decodeEntry(sample, module, context),
  create: async (values, module, context) =>
    new (await import("./input.js")).JournalInput(module, context, readerOf(values)),
});
