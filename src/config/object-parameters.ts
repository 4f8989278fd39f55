/** The parameters of the objects that belong to no module. */
import * as p from "../module/parameters.js";

export const includeParameters = {
  file: p.text({ help: "A file, a folder or a pattern. The matches are read in the order of their names." }),
  text: p.bytes({ help: "Config text, usually from backticks." }),
  mode: p.choice(
    "required",
    "optional",
    "abort-if-missing",
  )({
    default: "required",
    help: "Whether a missing file is an error, is skipped, or keeps the daemon from starting.",
  }),
} satisfies p.Parameters;

export const rulesetParameters = {
  name: p.text({ required: true, help: "The name by which inputs and `call` use it, in any letter case." }),
  parser: p.list({ help: "The parsers to try, in order: rsyslog.rfc5424 and rsyslog.rfc3164 if unset." }),
} satisfies p.Parameters;

export const parserParameters = {
  name: p.text({ required: true, help: "The name by which a ruleset uses it." }),
} satisfies p.Parameters;

const offset = p.scalar("offset", (text) => {
  const [, sign, hours, minutes] = /^([+-])(0\d|1[0-4]):([0-5]\d)$/.exec(text) ?? [];
  if (sign === undefined) throw new p.ValueError('must be an offset such as "+01:00" or "-07:00"');
  const east = Number(hours) * 60 + Number(minutes);
  return sign === "-" ? 0 - east : east;
});

export const timezoneParameters = {
  id: p.text({ required: true, help: "The zone's name as messages spell it, such as CET." }),
  offset: offset({ required: true, help: "Its distance from UTC, such as +01:00." }),
} satisfies p.Parameters;

export const lookupTableParameters = {
  name: p.text({ required: true, help: "The name by which lookup() uses it." }),
  file: p.text({ required: true, help: "The JSON file that holds the table." }),
  reloadOnHup: p.flag({ default: true, help: "Reads the file again on SIGHUP." }),
} satisfies p.Parameters;

export const dynStatsParameters = {
  name: p.text({ required: true, help: "The name by which dyn_inc() uses the bucket." }),
  resettable: p.flag({ default: true, help: "Sets the counters to zero each time that they are reported." }),
  maxCardinality: p.integer({ default: 2000, help: "The most counters in the bucket." }),
  unusedMetricLife: p.integer({ default: 3600, help: "Seconds after which an unused counter is dropped." }),
  persistStateInterval: p.integer({ default: 0, help: "Saves the counters after so many changes; 0 for never." }),
  persistStateTimeInterval: p.integer({ default: 0, help: "Saves them so many seconds after a change; 0 for never." }),
  "stateFile.directory": p.text({ help: "The folder in which they are saved; by default the work directory." }),
} satisfies p.Parameters;

const percentiles = p.listOf("list", (text) => p.parseInteger(text, { min: 1, max: 100 }));

export const percentileStatsParameters = {
  name: p.text({ required: true, help: "The name by which percentile_observe() uses the bucket." }),
  percentiles: percentiles({ required: true, help: "The percentiles to report, from 1 to 100." }),
  windowSize: p.integer({ required: true, min: 1, max: 2 ** 24, help: "The observations to keep." }),
  delimiter: p.text({ default: ".", help: "The character between a name and its percentile." }),
} satisfies p.Parameters;
