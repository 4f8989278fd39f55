import { decodeUtf8 } from "../../message/bytes.js";
import { defineInput } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import {
  checkProgramInput,
  decodeForProgram,
  describeProgramInput,
  listenForPrograms,
  programParameters,
} from "../shared/program-listener.js";
import { CsvFolder } from "./csv-folder.js";
import { SocketloggerFormat } from "./format.js";

export default defineInput({
  name: "imsocketlogger",
  help: "Receives log messages and CSV rows from socketlogger's clients.",
  parameters: {
    ...programParameters("imsocketlogger", 40_000),
    csvDirectory: p.text({ help: "The folder for senders' CSV files. If unset, rows are logged as text." }),
    fileCreateMode: p.mode({ default: 0o644, help: "The mode of new CSV files." }),
  },
  needs: (values) => ({ ports: [values.port], folders: [values.csvDirectory] }),
  describe: (values) => describeProgramInput(values),
  *check(values, module, context) {
    yield* checkProgramInput(values, module, context);
    if (values.csvDirectory === "") yield { message: "csvDirectory must name a folder", parameter: "csvDirectory" };
  },
  decode(sample, values, _module, context) {
    const append: CsvFolder["append"] = (name, { text }) =>
      context.log.info(`the input hands ${JSON.stringify(decodeUtf8(text))} to its file for ${decodeUtf8(name)}`);
    const folder = values.csvDirectory ? { append, busy: undefined, flush: () => Promise.resolve() } : undefined;
    decodeForProgram(sample, values, context, (intake) => new SocketloggerFormat(intake, folder, context.account));
  },
  sets: () => ["$!metadata"],
  create: (values, _module, context) =>
    listenForPrograms(values, context, (intake) => {
      const { csvDirectory, fileCreateMode } = values;
      const submitRefused = (): void => void context.submit(intake.take());
      const folder = csvDirectory ? new CsvFolder(csvDirectory, fileCreateMode, submitRefused) : undefined;
      return new SocketloggerFormat(intake, folder, context.account);
    }),
});
