import { DelimitedFramer, END_LINE } from "../framing/delimited.js";
import { asBytes, type Bytes, trimEndAscii } from "../message/bytes.js";
import { parseRfc3339 } from "../message/time-parsing.js";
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

/** Each client writes the time its own way: one word with a digit, or a date, a time and perhaps an offset. */
const TIME = String.raw`\d{4}[-/]\d\d[-/]\d\d \d\d:[^ \n]{1,40}(?: [+-]\d\d:?\d\d)?|[^ \n\d]{0,8}\d[^ \n]{0,40}`;
const HEADER_LINE = new RegExp(`^(${TIME}) ([^ \\n]+) ([^\\r\\n]+)(?:\\r?\\n|$)`);
/** Some clients send only the source. A line of three words or more is a faulty header, or none. */
const SOURCE_LINE = /^([^ \r\n]{1,127}(?: [^ \r\n]{1,127})?) ?\r?\n/;
const DATAGRAM_HEADER = new RegExp(`^(${TIME}) ([^ \\n]+) ([^ \\r\\n]+)(?: |\\r?\\n|$)`);
/** .NET's byte order mark, empty lines, and the ends of frames that had nothing in them. */
const LEADING_FILLER = /^(?:\xef\xbb\xbf)?[\r\n]*(?:__END__(?:\r?\n|$))?/;
const LAST_LINE = /\r?\n__END__\r?\n?$/;

function bodyOf(lines: Bytes): Bytes {
  return asBytes(lines.replaceAll("__END____END__", "__END__").replaceAll("\r\n", "\n"));
}

function decode(intake: ProgramIntake, arrival: Arrival, frame: Bytes, pattern: RegExp): void {
  const [header, time, source, stream] = (pattern.exec(frame) ?? []) as Bytes[];
  if (!header || !time) {
    const [line, only] = ((pattern === HEADER_LINE && SOURCE_LINE.exec(frame)) || []) as Bytes[];
    if (line) intake.add(arrival, frame, bodyOf(frame.slice(line.length)), { stream: only });
    else intake.malformed(arrival, frame, "does not begin with a time, a host name and a source");
    return;
  }
  const rest = frame.slice(header.length);
  intake.add(arrival, frame, pattern === HEADER_LINE ? bodyOf(rest) : rest, {
    stream,
    source,
    // A time without a date and zone could be any.
    reported: parseRfc3339(asBytes(time.replace(" ", "T").replace(" ", "")))?.time,
    metadata: [["timestamp", intake.nameOf(time)]],
  });
}

function logzFormat(intake: ProgramIntake): ProgramFormat {
  const frame: ProgramFormat["frame"] = (arrival, text, part) => {
    const lines = asBytes(text.replace(LEADING_FILLER, ""));
    if (lines === "") return;
    if (part !== "unfinished") decode(intake, arrival, lines, HEADER_LINE);
    else if (LAST_LINE.test(lines)) decode(intake, arrival, asBytes(lines.replace(LAST_LINE, "")), HEADER_LINE);
    else intake.malformed(arrival, lines, "lacks its closing __END__");
  };
  return {
    framer: (maxBytes, emit) => new DelimitedFramer(END_LINE, maxBytes, emit),
    frame,
    datagram(arrival, text) {
      if (LAST_LINE.test(text)) frame(arrival, text, "unfinished");
      else if (trimEndAscii(text) !== "") decode(intake, arrival, asBytes(text.replace(/\r?\n$/, "")), DATAGRAM_HEADER);
    },
  };
}

export default defineInput({
  name: "imlogz",
  help: "Receives from logz's clients.",
  parameters: programParameters("imlogz", 12_345),
  needs: (values) => ({ ports: [values.port] }),
  describe: describeProgramInput,
  check: checkProgramInput,
  decode: (sample, values, _module, context) => decodeForProgram(sample, values, context, logzFormat, "\n__END__\n"),
  sets: () => ["$!metadata"],
  create: (values, _module, context) => listenForPrograms(values, context, logzFormat),
});
