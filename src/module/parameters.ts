/**
 * A parameter is declared once. Validation, suggestions, legacy directives and the reference all come from here.
 * Parsed values are plain data, because a reload compares them to see what changed.
 */
import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import { FACILITY_NAMES, parseFacility, parseSeverity, SEVERITY_NAMES } from "../message/priority.js";
import { parseDuration } from "../support/duration.js";
import { findGroup, findUser } from "../system/accounts.js";
import { prefetched } from "../system/prefetch.js";

/** A value as the config gives it, with its escapes undone. */
export type RawValue = Bytes | readonly Bytes[];

/** A bad value. The message completes "parameter X ...", as in `must be "on" or "off"`. */
export class ValueError extends Error {
  constructor(
    message: string,
    /** The words among which "did you mean" looks. */
    readonly candidates: readonly string[] = [],
  ) {
    super(message);
  }
}

/** A `$Name value` line that sets a parameter, for the module or for the inputs or actions that follow. */
export interface Directive {
  /** Without the `$`. */
  readonly name: string;
  /** It applies to the next input or action only. Otherwise it holds until it is set again. */
  readonly once?: boolean;
  /** Each use adds an element to a list. */
  readonly appends?: boolean;
  /** Turns the directive's text into the parameter's. May throw ValueError. */
  readonly convert?: (text: Bytes) => RawValue;
}

export interface Traits {
  /** One line for the reference. */
  readonly help: string;
  readonly legacy?: string | Directive | readonly (string | Directive)[];
  readonly aliases?: readonly string[];
  /** The default for an input or action that legacy lines set up, where rsyslog has another one there. */
  readonly legacyDefault?: unknown;
  /** It is required, unless this other parameter is given. */
  readonly requiredWithout?: string;
  /** Never shown in diagnostics, logs, `status` or `explain`. */
  readonly secret?: boolean;
}

export interface Parameter<Value = unknown> extends Traits {
  /** As the reference shows it. The config checks that a "template" or "ruleset" names one that exists. */
  readonly type: string;
  readonly default?: Value;
  readonly required?: boolean;
  /** "no-effect" is accepted and listed by `check`. "unsupported" is an error. `help` says why. */
  readonly status?: "no-effect" | "unsupported";
  parse(raw: RawValue): Value;
}

/** By name, spelled as the docs show it. Configs may use any letter case. */
export type Parameters = Readonly<Record<string, Parameter>>;

export type Values<Spec extends Parameters> = {
  readonly [Name in keyof Spec]: ReturnType<Spec[Name]["parse"]>;
};

/** The value is possibly undefined unless the parameter has a default or is required. */
export interface Declare<Value, Extra = unknown> {
  (options: Traits & Extra & ({ default: Value } | { required: true })): Parameter<Value>;
  (options: Traits & Extra): Parameter<Value | undefined>;
}

function declarer<Value, Extra = unknown>(
  type: string,
  parse: (raw: RawValue, options: Extra) => Value,
): Declare<Value, Extra> {
  return (options: Traits & Extra): Parameter<Value> => ({ ...options, type, parse: (raw) => parse(raw, options) });
}

function single(raw: RawValue): Bytes {
  if (typeof raw === "string") return raw;
  if (raw.length === 1 && raw[0] !== undefined) return raw[0];
  throw new ValueError("takes one value, not a list");
}

function several(raw: RawValue): readonly Bytes[] {
  return typeof raw === "string" ? [raw] : raw;
}

/** Declares a type whose value is one piece of text: `scalar("zone", parseZone)({ help })`. */
export function scalar<Value, Extra = unknown>(
  type: string,
  parse: (text: string, options: Extra) => Value,
): Declare<Value, Extra> {
  return declarer<Value, Extra>(type, (raw, options) => parse(decodeUtf8(single(raw)), options));
}

/** Declares a type that takes one value or a list of them. */
export function listOf<Value>(type: string, parse: (text: string) => Value): Declare<readonly Value[]> {
  return declarer<readonly Value[]>(type, (raw) => several(raw).map((item) => parse(decodeUtf8(item))));
}

export function parseFlag(text: string): boolean {
  if (/^(on|yes|true|1)$/i.test(text)) return true;
  if (/^(off|no|false|0)$/i.test(text)) return false;
  throw new ValueError('must be "on" or "off"', ["on", "off"]);
}

export interface Range {
  /** 0 unless given. */
  readonly min?: number;
  readonly max?: number;
}

/** As in rsyslog, k, m, g and t are powers of 1024, and K, M, G and T are powers of 1000. */
export function parseInteger(text: string, { min = 0, max = Number.MAX_SAFE_INTEGER }: Range = {}): number {
  const match = /^\s*([+-]?\d+)([kmgtKMGT]?)\s*$/.exec(text);
  if (!match) throw new ValueError("must be a whole number, optionally followed by k, m or g");
  const unit = match[2] ?? "";
  const power = unit === "" ? 0 : "kmgt".indexOf(unit.toLowerCase()) + 1;
  const value = Number(match[1]) * (unit === unit.toLowerCase() ? 1024 : 1000) ** power;
  if (value < min) throw new ValueError(`must be at least ${min}`);
  if (value > max) throw new ValueError(`must be at most ${max}`);
  return value;
}

function known<Value>(value: Value | undefined, problem: string, candidates?: readonly string[]): Value {
  if (value === undefined) throw new ValueError(problem, candidates);
  return value;
}

export const flag = scalar("on/off", parseFlag);
export const integer = scalar<number, Range>("integer", parseInteger);
export const size = scalar<number, Range>("size", parseInteger);
/** Unicode, for paths, host names and the like. */
export const text = scalar("text", (value) => value);
export const list = listOf("list", (value) => value);
/** For what ends up in, or is compared with, message text. */
export const bytes = declarer("text", single);
export const bytesList = declarer("list", several);
export const template = scalar("template", (name) => name);
export const ruleset = scalar("ruleset", (name) => name);

/** Declared as `rateLimit.name`, it makes the daemon apply that ratelimit() to the input or action. */
export const rateLimitName = scalar(
  "ratelimit",
  (name) => name,
)({
  help: "A ratelimit() object, in place of the interval and the burst.",
});

export const character = declarer("character", (raw) => {
  const value = single(raw);
  return known(value.length === 1 ? value : undefined, "must be a single character");
});

/** In seconds. */
export const duration = scalar("duration", (value) =>
  known(parseDuration(value), 'must be seconds, or a time with a unit such as "90s", "15m", "4h" or "2d"'),
);

export const mode = scalar("mode", (value) =>
  known(/^0?[0-7]{3,4}$/.test(value) ? Number.parseInt(value, 8) : undefined, 'must be an octal mode such as "0640"'),
);
export const facility = scalar("facility", (value) => known(parseFacility(value), "is no facility", FACILITY_NAMES));
export const severity = scalar("severity", (value) => known(parseSeverity(value), "is no severity", SEVERITY_NAMES));

/** A name, or else a number, which stays good while the directory server is down. */
function account(kind: "user" | "group", find: (name: string) => Promise<number | undefined>): Declare<number> {
  return scalar(kind, (value) => {
    const number = /^\d+$/.test(value) ? Number(value) : undefined;
    const id = prefetched(`${kind} ${value}`, () =>
      number === undefined ? find(value) : find(value).catch(() => number),
    );
    return known(id ?? number, `names no ${kind} of this host`);
  });
}

export const user = account("user", async (name) => (await findUser(name))?.uid);
export const group = account("group", async (name) => (await findGroup(name))?.gid);

export function parseChoice<Word extends string>(text: string, words: readonly Word[]): Word {
  const word = words.find((candidate) => candidate.toLowerCase() === text.toLowerCase());
  return known(word, `must be one of ${words.join(", ")}`, words);
}

/** One of some words, in any letter case: `choice("udp", "tcp")({ default: "udp", help })`. */
export function choice<const Word extends string>(...words: Word[]): Declare<Word> {
  return scalar(words.join(", "), (value) => parseChoice(value, words));
}

/** A setting that only tunes rsyslog's internals. `help` says why nothing here corresponds to it. */
export function noEffect(help: string, legacy?: Traits["legacy"]): Parameter<undefined> {
  return { type: "ignored", status: "no-effect", help, legacy, parse: () => undefined };
}

/** A setting whose promise logweir cannot keep. `help` says what to use instead. */
export function unsupported(help: string, legacy?: Traits["legacy"]): Parameter<undefined> {
  return { type: "refused", status: "unsupported", help, legacy, parse: () => undefined };
}

/** The values of a set of parameters when the config gives none. */
export function defaultsOf<Spec extends Parameters>(spec: Spec): Values<Spec> {
  return Object.fromEntries(Object.entries(spec).map(([name, parameter]) => [name, parameter.default])) as Values<Spec>;
}

/** The values of an input or action, with those of its module() in place of what it leaves unset. */
export function inherit<Own extends object>(values: Own, module: Partial<Own>): Own {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return { ...values, ...module, ...Object.fromEntries(given) };
}
