import { bytesOf, EMPTY, encodeUtf8 } from "../message/bytes.js";
import { Message, type Origin } from "../message/message.js";
import { now } from "../message/time.js";
import type { ParserModule } from "../module/declaration.js";
import { globalParameters } from "../module/globals.js";
import { defaultsOf } from "../module/parameters.js";
import type { ParseHints } from "../module/parser.js";
import { createParserChain } from "../parsers/chain.js";
import pmrfc3164 from "../parsers/pmrfc3164.js";
import pmrfc5424 from "../parsers/pmrfc5424.js";
import { type LogMessage, toLogMessage } from "./log-message.js";

const ORIGIN: Origin = { inputName: EMPTY, fromHost: EMPTY, fromIp: EMPTY };
const HINTS: ParseHints = { parseHostname: true, ignoreTimestamp: false, defaultOffsetMinutes: undefined };

const context = {
  globals: defaultsOf(globalParameters),
  hostname: EMPTY,
  state: { variables: undefined },
  timezones: new Map(),
};
const parse = createParserChain(
  ([pmrfc5424, pmrfc3164] as ParserModule[]).map((module) =>
    module.create(defaultsOf(module.parameters), defaultsOf(module.moduleParameters ?? {}), context, undefined),
  ),
);

/** Parses RFC 5424 or RFC 3164 as a network input does, but leaves control characters alone. It never throws. */
export function parseSyslog(line: string | Uint8Array): LogMessage {
  const bytes = typeof line === "string" ? encodeUtf8(line) : bytesOf(Buffer.from(line));
  const message = new Message(bytes.endsWith("\n") ? bytes.slice(0, -1) : bytes, ORIGIN, now());
  parse(message, HINTS);
  return toLogMessage(message);
}
