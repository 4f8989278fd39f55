/** The parameters with which imtcp and imptcp make one message of several lines. */
import { type Bytes, encodeUtf8 } from "../../message/bytes.js";
import type { Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { compilePosix } from "../../regex/posix.js";
import { describeError } from "../../support/errors.js";
import type { LineJoining } from "./syslog-session.js";

/** How long the last message waits for more lines, when only the next message's start could end it. */
const JOIN_WAIT_MS = 2000;

export const joiningParameters = {
  multiLine: p.flag({ default: false, help: 'Ends a message only at a line feed that "<" or nothing follows.' }),
  "framing.delimiter.regex": p.text({ help: "A POSIX extended expression that matches each message's first line." }),
} satisfies p.Parameters;

type Values = p.Values<typeof joiningParameters>;

export function joiningOf(values: Values): LineJoining | undefined {
  const source = values["framing.delimiter.regex"];
  if (source !== undefined) {
    const regex = compilePosix(encodeUtf8(source), { syntax: "extended" });
    return { startsMessage: (line) => regex.test(line), waitMs: JOIN_WAIT_MS };
  }
  return values.multiLine ? { startsMessage: (line: Bytes) => line.startsWith("<"), waitMs: 0 } : undefined;
}

export function* checkJoining(values: Values): Iterable<Problem> {
  try {
    joiningOf(values);
  } catch (error) {
    yield { parameter: "framing.delimiter.regex", message: `framing.delimiter.regex ${describeError(error)}` };
  }
}
