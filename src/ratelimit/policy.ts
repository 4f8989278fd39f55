/** What a ratelimit() object and its YAML files ask for. */

import { type Bytes, encodeUtf8 } from "../message/bytes.js";
import * as p from "../module/parameters.js";
import { describeError } from "../support/errors.js";
import { readUserText } from "../system/user-files.js";
import { parseFile, Section } from "./yaml-section.js";

const MAX_FILE_BYTES = 2 ** 20;
const DEFAULT_BURST = 10_000;
const DEFAULT_MAX_SOURCES = 10_000;
/** Some 200 MB of windows, even if every key is as long as it may be. */
const MOST_SOURCES = 1_000_000;
/** rsyslog's name for the default key, which is the host name. */
const HOSTNAME_KEY = "RSYSLOG_PerSourceKey";
const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

function parseDurationMs(text: string): number {
  const [, count, unit = "s"] = /^\s*(\d+) *(ms|s|m|h)?\s*$/.exec(text) ?? [];
  if (count === undefined) throw new p.ValueError('must be a time such as "500ms", "10s", "5m" or "1h"');
  return Number(count) * (UNIT_MS[unit] as number);
}

const duration = p.scalar("duration", parseDurationMs);

export const rateLimitParameters = {
  name: p.text({ required: true, help: "The name by which rateLimit.name and action.rateLimit.name use it." }),
  interval: p.integer({ help: "Seconds over which each of its users is limited; no limit if unset or 0." }),
  burst: p.integer({ help: `The messages allowed in that interval; ${DEFAULT_BURST} if unset.` }),
  severity: p.severity({ help: "Messages more severe than this are not limited by interval and burst." }),
  policy: p.text({ help: "A YAML file whose settings win over these. It is read again on SIGHUP." }),
  policyWatch: p.flag({ default: false, help: "Also reads the files again when they change." }),
  policyWatchDebounce: duration({ help: "How long a changed file must stay the same first; 5s if unset." }),
  perSource: p.flag({ help: "Limits each source as perSourcePolicy says." }),
  perSourcePolicy: p.text({ help: "A YAML file with the default and the overrides for sources." }),
  perSourceKeyTpl: p.text({ help: "The template that names a message's source. If unset, its host name does." }),
  perSourceMaxStates: p.integer({
    max: MOST_SOURCES,
    help: `The most sources to keep track of; ${DEFAULT_MAX_SOURCES} if unset or 0.`,
  }),
  perSourceTopN: p.noEffect("Drops are counted for each input, and the notices name the source."),
} satisfies p.Parameters;

export type RateLimitValues = p.Values<typeof rateLimitParameters>;

/** No limit if either is 0. */
export interface SourceLimit {
  readonly max: number;
  readonly windowMs: number;
}

export interface SourcePolicy {
  readonly keyTemplate: string | undefined;
  readonly maxSources: number;
  readonly default: SourceLimit;
  readonly overrides: ReadonlyMap<Bytes, SourceLimit>;
}

export interface Policy {
  /** Set exactly if the policy's scope is output. */
  readonly mode: "drop" | "pace" | undefined;
  readonly intervalSeconds: number;
  readonly burst: number;
  readonly severity: number;
  readonly perSource: SourcePolicy | undefined;
}

/** The texts of `policy` and `perSourcePolicy`. */
export type PolicyTexts = readonly [Bytes | undefined, Bytes | undefined];

/** `rateLimit.name`, or `action.rateLimit.name` on an action with or without a queue. */
export type Use = "module" | "queued-action" | "direct-action";

export interface RateLimitDefinition {
  readonly values: RateLimitValues;
  /** Undefined if the files could not be read. */
  readonly texts: PolicyTexts | undefined;
  readonly policy: Policy;
  readonly uses: ReadonlySet<Use>;
}

function sourcePolicy(section: Section, keyTemplate: string | undefined, maxSources = 0): SourcePolicy {
  const limitOf = (entry: Section, fallback?: SourceLimit): SourceLimit => {
    const max = entry.get("max", p.parseInteger) ?? fallback?.max;
    const windowMs = entry.get("window", parseDurationMs) ?? fallback?.windowMs;
    if (max === undefined || windowMs === undefined)
      throw new Error("limits for sources need default.max and default.window");
    return { max, windowMs };
  };
  const fallback = limitOf(section.section("default", ["max", "window"]));
  const overrides = section.list("overrides", ["key", "max", "window"]).map((entry) => {
    const key = entry.get("key", encodeUtf8);
    if (key === undefined) throw new Error("each of the overrides needs a key");
    return [key, limitOf(entry, fallback)] as const;
  });
  return {
    keyTemplate: keyTemplate === HOSTNAME_KEY ? undefined : keyTemplate,
    maxSources: maxSources || DEFAULT_MAX_SOURCES,
    default: fallback,
    overrides: new Map(overrides),
  };
}

function perSourceOf(values: RateLimitValues, file: Section, text: Bytes | undefined): SourcePolicy | undefined {
  const { perSource, perSourcePolicy, perSourceKeyTpl, perSourceMaxStates } = values;
  if (!file.has("perSource")) {
    if (!perSource) return undefined;
    if (text === undefined) throw new Error('perSource="on" needs perSourcePolicy');
    return sourcePolicy(parseFile(text, ["default", "overrides"]), perSourceKeyTpl, perSourceMaxStates);
  }
  if ([perSource, perSourcePolicy, perSourceKeyTpl, perSourceMaxStates].some((value) => value !== undefined)) {
    throw new Error("a policy file with a perSource section excludes the perSource parameters of ratelimit()");
  }
  const section = file.section("perSource", ["enabled", "keyTemplate", "maxStates", "topN", "default", "overrides"]);
  if (section.get("enabled", p.parseFlag) === false) return undefined;
  const maxSources = section.get("maxStates", (count) => p.parseInteger(count, { max: MOST_SOURCES }));
  return sourcePolicy(section, section.get("keyTemplate", String), maxSources);
}

function modeOf(values: RateLimitValues, file: Section): Policy["mode"] {
  const mode = file.get("mode", (text) => p.parseChoice(text, ["drop", "pace"] as const));
  if (file.get("scope", (text) => p.parseChoice(text, ["input", "output"])) !== "output") {
    if (mode !== undefined) throw new Error("mode needs scope: output");
    return undefined;
  }
  if ([values.interval, values.burst, values.severity, values.perSource].some((value) => value !== undefined)) {
    throw new Error("a policy with scope: output takes its limits from the file only");
  }
  if (!["mode", "interval", "burst"].every((name) => file.has(name)) || file.has("severity") || file.has("perSource")) {
    throw new Error(
      "a policy with scope: output needs mode, interval and burst, and takes neither severity nor perSource",
    );
  }
  if (mode === "pace" && file.get("burst", p.parseInteger) === 0) throw new Error("mode: pace needs a burst above 0");
  return mode;
}

/**
 * The policy that the parameters of ratelimit() give without any file. It also applies until a faulty file is mended.
 */
export function inlinePolicy({ interval = 0, burst = DEFAULT_BURST, severity = 0 }: Partial<RateLimitValues>): Policy {
  return { mode: undefined, intervalSeconds: interval, burst, severity, perSource: undefined };
}

/** Throws if the files or their combination with the object are faulty. */
export function policyOf(values: RateLimitValues, [text, perSourceText]: PolicyTexts): Policy {
  const names = ["scope", "mode", "interval", "burst", "severity", "perSource"];
  const file = text === undefined ? new Section({}, "", names) : parseFile(text, names);
  const inline = inlinePolicy(values);
  return {
    mode: modeOf(values, file),
    intervalSeconds: file.get("interval", p.parseInteger) ?? inline.intervalSeconds,
    burst: file.get("burst", p.parseInteger) ?? inline.burst,
    severity: file.get("severity", (name) => rateLimitParameters.severity.parse(encodeUtf8(name))) ?? inline.severity,
    perSource: perSourceOf(values, file, perSourceText),
  };
}

export function readPolicyTexts({ policy, perSourcePolicy }: RateLimitValues): Promise<PolicyTexts> {
  const read = (path: string | undefined): Promise<Bytes> | undefined =>
    path === undefined
      ? undefined
      : readUserText(path, MAX_FILE_BYTES).catch((cause: unknown) => {
          throw new Error(`cannot read ${path}: ${describeError(cause)}`, { cause });
        });
  return Promise.all([read(policy), read(perSourcePolicy)]);
}

/** Why the policy cannot serve that use, if it cannot. */
export function problemWithUse({ mode }: Policy, use: Use): string | undefined {
  if (use === "module") return mode && "a policy with scope: output is for action.rateLimit.name only";
  if (mode === undefined) return "action.rateLimit.name needs a policy file with scope: output";
  if (mode === "pace" && use === "direct-action") return 'mode: pace needs a queue, such as queue.type="LinkedList"';
  return undefined;
}
