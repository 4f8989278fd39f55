/** What every input takes, whatever its module. In module(), they hold for each input of that module. */
import { isIP } from "node:net";
import type { Problem } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { MAX_SENDERS, type SilenceRule } from "../stats/activity.js";
import { parseWeeklyHours } from "../support/weekly-hours.js";

const hours = p.listOf("list", (text) => {
  const periods = parseWeeklyHours(text);
  if (periods === undefined) throw new p.ValueError('must be days, hours or both, such as "Mon-Fri 08:00-18:00"');
  return periods;
});

export const silenceParameters = {
  silence: p.duration({ help: "Logs that the input is silent after so long without a message; 0 for never." }),
  "silence.per": p.choice(
    "input",
    "jail",
    "sender",
    "hostname",
  )({
    default: "input",
    help: "What must not fall silent: the input as a whole, each jail, each address, or each host name in the messages.",
  }),
  "silence.senders": p.list({
    help: "The jails, addresses or host names to watch, even if they never speak. If unset, all that appear.",
  }),
  "silence.window": hours({ help: 'The local hours in which silence counts, such as "Mon-Fri 08:00-18:00".' }),
} satisfies p.Parameters;

type Values = p.Values<typeof silenceParameters>;

export function* checkSilence(values: Values, hasJails: boolean): Iterable<Problem> {
  const { silence, "silence.per": per, "silence.senders": senders } = values;
  const warning = (parameter: keyof Values, text: string): Problem => ({
    parameter,
    message: `${parameter} ${text}`,
    severity: "warning",
  });
  for (const name of ["silence.per", "silence.senders", "silence.window"] as const) {
    const isGiven = values[name] !== silenceParameters[name].default;
    if (isGiven && silence === undefined) yield warning(name, "has no effect without silence");
  }
  if (!silence || senders === undefined) return;
  if (per === "input") yield warning("silence.senders", 'has no effect while silence.per is "input"');
  if (senders.length > MAX_SENDERS)
    yield warning("silence.senders", `has more than the ${MAX_SENDERS} that are watched`);
  const name = per === "sender" && !hasJails ? senders.find((sender) => isIP(sender) === 0) : undefined;
  if (name !== undefined) {
    yield warning("silence.senders", `has "${name}", which is no address; for names, set silence.per="hostname"`);
  }
}

export function silenceRuleOf(values: Values): SilenceRule | undefined {
  const { silence, "silence.per": per, "silence.senders": senders, "silence.window": window } = values;
  if (!silence) return undefined;
  return {
    seconds: silence,
    per: per === "jail" ? "sender" : per,
    senders: per === "input" ? undefined : senders,
    window: window?.length ? window.flat() : undefined,
  };
}
