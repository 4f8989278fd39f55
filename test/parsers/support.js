import { loadModule } from "../../dist/config/registry.js";
import { printCompactJson } from "../../dist/message/json-text.js";
import { Message } from "../../dist/message/message.js";
import { parseRfc3339 } from "../../dist/message/time-parsing.js";
import { globalParameters } from "../../dist/module/globals.js";
import { defaultsOf } from "../../dist/module/parameters.js";
import { createParserChain } from "../../dist/parsers/chain.js";

export const ARRIVAL = "2026-03-10T12:00:00.000001+00:00";
const ORIGIN = { inputName: "imudp", fromHost: "peer", fromIp: "192.0.2.1" };
const HINTS = { parseHostname: true, ignoreTimestamp: false, defaultOffsetMinutes: undefined };

export function environmentWith(globals = {}) {
  return { globals: { ...defaultsOf(globalParameters), ...globals }, hostname: "here", state: {} };
}

/** Each module is a name or [name, values]. Gives a function from received text to the parsed Message. */
export async function chainOf(modules, globals) {
  const context = { ...environmentWith(globals), timezones: new Map([["IST", 330]]) };
  const parsers = [];
  for (const [name, values] of modules.map((entry) => [entry].flat())) {
    const module = await loadModule(name);
    parsers.push(module.create({ ...defaultsOf(module.parameters), ...values }, {}, context));
  }
  const chain = createParserChain(parsers);
  const arrival = parseRfc3339(ARRIVAL).time;
  return (raw, { at, ...hints } = {}) => {
    const message = new Message(raw, ORIGIN, at === undefined ? arrival : parseRfc3339(at).time);
    chain(message, Object.keys(hints).length === 0 ? HINTS : { ...HINTS, ...hints });
    return message;
  };
}

/** "time|host|tag|text", with "now" for the time of arrival, and then `$!` if it is set. */
export function summary({ reported, received, hostname, tag, msg, variables }) {
  const parts = [reported === received ? "now" : reported.rfc3339, hostname, tag, msg];
  return [...parts, ...(variables ? [printCompactJson(variables)] : [])].join("|");
}

/** Checks rows of "received text => summary". */
export function checkRows(t, parse, rows, options) {
  for (const row of rows.split("\n").filter((line) => line !== "")) {
    const [raw, expected] = row.split(" => ");
    t.is(summary(parse(raw, options)), expected, raw);
  }
}
