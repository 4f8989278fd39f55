import { LogioFramer, MESSAGE_HEADER, repeatedHeader } from "../framing/logio.js";
import { asBytes, type Bytes, trimStartAscii } from "../message/bytes.js";
import { defineInput } from "../module/declaration.js";
import type { Arrival, ProgramIntake } from "./shared/program-intake.js";
import {
  checkProgramInput,
  decodeForProgram,
  describeProgramInput,
  listenForPrograms,
  type ProgramFormat,
  programParameters,
} from "./shared/program-listener.js";

const REGISTRATION = /^([+-])input\|([^|]+)\|([^|\r\n]+)\r?\n?$/;

function linesOf(text: Bytes): Bytes[] {
  const lines = text.split(/\r?\n/) as Bytes[];
  return text.endsWith("\n") ? lines.slice(0, -1) : lines;
}

/** A piece of a file ends up here if its sender dies, or if the file holds a NUL. */
function keepMalformed(intake: ProgramIntake, arrival: Arrival, frame: Bytes, problem: string): void {
  for (const text of intake.fits(frame) ? [frame] : linesOf(frame)) intake.malformed(arrival, text, problem);
}

function decode(intake: ProgramIntake, arrival: Arrival, frame: Bytes): void {
  const [header, stream, source] = (MESSAGE_HEADER.exec(frame) ?? []) as Bytes[];
  if (header) {
    const text = frame.slice(header.length);
    const heading = { stream, source };
    // A piece of a file ends with a line feed. Any other text stays one message, unless that would lose lines.
    if (text.endsWith("\n") || !intake.fits(text)) {
      const start = repeatedHeader(header);
      for (const line of linesOf(text)) intake.add(arrival, asBytes(start + line), line, heading);
    } else {
      intake.add(arrival, frame, text, heading);
    }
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
    keepMalformed(intake, arrival, frame, "is none of +msg|STREAM|SOURCE|TEXT, +input|STREAM|SOURCE and -input|…");
  }
}

function logioFormat(intake: ProgramIntake): ProgramFormat {
  const frame: ProgramFormat["frame"] = (arrival, text, part) => {
    // A shell's echo puts a line feed after the NUL.
    const command = trimStartAscii(text);
    if (command === "") return;
    if (part === "unfinished") keepMalformed(intake, arrival, command, "lacks its closing NUL");
    else decode(intake, arrival, command);
  };
  return {
    framer: (maxBytes, emit) => new LogioFramer(maxBytes, emit),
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
  decode: (sample, values, _module, context) => decodeForProgram(sample, values, context, logioFormat, "\0"),
  sets: () => ["$!metadata"],
  create: (values, _module, context) => listenForPrograms(values, context, logioFormat),
});
