import { DelimitedFramer, LINE_END } from "../framing/delimited.js";
import { defineInput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import type { ProgramIntake } from "./shared/program-intake.js";
import {
  checkProgramInput,
  decodeForProgram,
  describeProgramInput,
  listenForPrograms,
  type ProgramFormat,
  programParameters,
} from "./shared/program-listener.js";

function textFormat(intake: ProgramIntake): ProgramFormat {
  return {
    framer: (maxBytes, emit) => new DelimitedFramer(LINE_END, maxBytes, emit),
    frame: (arrival, line) => intake.add(arrival, line, line),
    datagram(arrival, text) {
      const line = text.slice(0, text.endsWith("\r\n") ? -2 : text.endsWith("\n") ? -1 : undefined);
      intake.add(arrival, line, line);
    },
  };
}

export default defineInput({
  name: "imtext",
  help: "Receives any text, a line or a datagram a message, and never parses it.",
  parameters: {
    ...programParameters("imtext", 8080),
    onFull: p.choice(
      "block",
      "discard",
    )({ help: "While a queue is full: stops reading, or drops and counts. If unset, block; UDP always discards." }),
  },
  needs: (values) => ({ ports: [values.port] }),
  describe: (values) => describeProgramInput(values),
  *check(values, module, context) {
    yield* checkProgramInput(values, module, context);
    if (values.protocol === "udp" && values.onFull === "block") {
      const message = "UDP senders cannot be made to wait, so what a full queue cannot take is dropped and counted";
      yield { message, parameter: "onFull", severity: "warning" };
    }
  },
  decode: (sample, values, _module, context) => decodeForProgram(sample, values, context, textFormat),
  sets: () => ["$!metadata"],
  create: (values, _module, context) =>
    listenForPrograms(values, context, (intake) => ({
      ...textFormat(intake),
      neverWaits: values.onFull === "discard",
    })),
});
