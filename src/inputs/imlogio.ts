import { DelimitedFramer, NUL_BYTE } from "../framing/delimited.js";
import { asBytes, type Bytes, trimStartAscii } from "../message/bytes.js";
import { defineInput } from "../module/declaration.js";
import type { Arrival, ProgramIntake } from "./shared/program-intake.js";
import {
  checkProgramInput,
  describeProgramInput,
  listenForPrograms,
  type ProgramFormat,
  programParameters,
} from "./shared/program-listener.js";

const MESSAGE = /^\+msg\|([^|]*)\|([^|]*)\|/;
const REGISTRATION = /^([+-])input\|([^|]+)\|([^|\r\n]+)\r?\n?$/;

function decode(intake: ProgramIntake, arrival: Arrival, frame: Bytes): void {
  const [header, stream, source] = (MESSAGE.exec(frame) ?? []) as Bytes[];
  if (header) {
    intake.add(arrival, frame, frame.slice(header.length), { stream, source });
    return;
  }
  const registration = REGISTRATION.exec(frame) as Bytes[] | null;
  if (registration) {
    const change = registration[1] === "+" ? "added" : "removed";
    intake.add(arrival, frame, asBytes(`input ${change}`), {
      stream: registration[2],
      source: registration[3],
      metadata: [["event", asBytes(`input-${change}`)]],
    });
  } else {
    intake.malformed(arrival, frame, "is none of +msg|STREAM|SOURCE|TEXT, +input|STREAM|SOURCE and -input|…");
  }
}

function logioFormat(intake: ProgramIntake): ProgramFormat {
  const frame: ProgramFormat["frame"] = (arrival, text, part) => {
    // A shell's echo puts a line feed after the NUL.
    const command = trimStartAscii(text);
    if (command === "") return;
    if (part === "unfinished") intake.malformed(arrival, command, "lacks its closing NUL");
    else decode(intake, arrival, command);
  };
  return {
    framer: (maxBytes, emit) => new DelimitedFramer(NUL_BYTE, maxBytes, emit),
    frame,
    datagram(arrival, text) {
      for (const command of text.split("\0")) frame(arrival, command, "whole");
    },
  };
}

export default defineInput({
  name: "imlogio",
  help: "Receives from log.io's clients.",
  parameters: programParameters("imlogio", 6689),
  needs: (values) => ({ ports: [values.port] }),
  describe: describeProgramInput,
  check: checkProgramInput,
  create: (values, _module, context) => listenForPrograms(values, context, logioFormat),
});
