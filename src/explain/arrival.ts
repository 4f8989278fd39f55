/** Makes the message that an input would make of a text, without opening that input. */
import { isIP } from "node:net";
import type { Config, InputConfig, RulesetConfig } from "../config/model.js";
import { parseLocal, rewriteTag } from "../inputs/imuxsock/local-parser.js";
import type { Settings as SocketSettings } from "../inputs/imuxsock/parameters.js";
import { asBytes, type Bytes, decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import { Flag, Message, type Origin } from "../message/message.js";
import { priorityOf } from "../message/priority.js";
import { now } from "../message/time.js";
import type { Environment } from "../module/context.js";
import type { ParseHints } from "../module/parser.js";
import { createParserChain } from "../parsers/chain.js";
import { createSanitizer } from "../parsers/sanitizer.js";
import { didYouMean } from "../support/suggest.js";

const LOCALHOST = asBytes("127.0.0.1");
/** Inputs that bring no text from outside. */
const SELF_MADE = ["immark", "impstats"];

function setting({ values, moduleValues }: InputConfig, name: string): unknown {
  return values[name] ?? moduleValues[name];
}

function textSetting(input: InputConfig | undefined, name: string): Bytes | undefined {
  const value = input && setting(input, name);
  return typeof value === "string" ? asBytes(value) : undefined;
}

function isNetwork(input: InputConfig): boolean {
  return "port" in input.module.parameters;
}

export function labelOf({ module, values, moduleValues }: InputConfig): string {
  return [module.name, module.describe?.(values, moduleValues)].filter(Boolean).join(" ");
}

/** All that `--input` may say for it. */
function namesOf(input: InputConfig): string[] {
  const { module, values, moduleValues } = input;
  const name = textSetting(input, "name");
  const port = [setting(input, "port") ?? []].flat().map(String);
  return [
    labelOf(input),
    module.name,
    module.describe?.(values, moduleValues),
    name && decodeUtf8(name),
    ...port,
  ].filter((known) => known !== undefined);
}

/** The first input of that name. Without a name: one on the network if the message has a sender, else a local one. */
export function chooseInput({ inputs }: Config, name: string | undefined, hasSender: boolean): InputConfig | undefined {
  if (name === undefined) {
    const usual = inputs.find((input) => (hasSender ? isNetwork(input) : input.module.name === "imuxsock"));
    return usual ?? inputs.find(({ module }) => !SELF_MADE.includes(module.name));
  }
  const named = inputs.find((input) => namesOf(input).includes(name));
  if (named !== undefined) return named;
  const hint = didYouMean(name, inputs.flatMap(namesOf)) ?? `it has ${inputs.map(labelOf).join(", ") || "none"}`;
  throw new Error(`the config has no input "${name}"; ${hint}`);
}

/** `from` is an address, a name, or both with a comma between. Nothing is looked up. */
function originOf(input: InputConfig | undefined, from: string | undefined, hostname: Bytes): Origin {
  const parts = from?.split(",").map(encodeUtf8) ?? [];
  const address = parts.find((part) => isIP(part) !== 0);
  const local = input === undefined || !isNetwork(input) ? hostname : asBytes("localhost");
  return {
    inputName: textSetting(input, "name") ?? asBytes(input?.module.name ?? "imtcp"),
    fromHost: parts.find((part) => part !== address) ?? address ?? textSetting(input, "hostname") ?? local,
    fromIp: address ?? LOCALHOST,
  };
}

function parseFromSocket(
  message: Message,
  settings: SocketSettings,
  parse: (hints: Partial<ParseHints>) => void,
): void {
  const { useSpecialParser, parseHostname, ignoreTimestamp, useSysTimeStamp, usePIDFromSystem } = settings;
  if (!useSpecialParser) {
    parse({ parseHostname, ignoreTimestamp });
    return;
  }
  parseLocal(message, !ignoreTimestamp && !useSysTimeStamp);
  if (usePIDFromSystem) rewriteTag(message, asBytes(`[${process.pid}]:`));
}

export function receive(
  text: Bytes,
  { input, from }: { input: InputConfig | undefined; from: string | undefined },
  config: Config,
  environment: Environment,
): Message {
  const { globals } = config;
  const fitted = globals["oversizemsg.input.mode"] === "accept" ? text : text.slice(0, globals.maxMessageSize);
  const origin = originOf(input, from, environment.hostname);
  const message = new Message(createSanitizer(globals).clean(fitted), origin, now());
  if (fitted !== text) message.flags |= Flag.truncated;

  const parse = (hints: Partial<ParseHints>): void => {
    const { parsers } = config.rulesets.get(input?.ruleset ?? config.defaultRuleset) as RulesetConfig;
    const context = { ...environment, timezones: config.timezones };
    const chain = parsers.map(({ module, values, moduleValues }) => module.create(values, moduleValues, context));
    const defaultOffsetMinutes = input && (setting(input, "defaultTZ") as number | undefined);
    createParserChain(chain)(message, { parseHostname: true, ignoreTimestamp: false, defaultOffsetMinutes, ...hints });
  };
  const [facility, severity] = ["facility", "severity"].map((name) => input && setting(input, name));
  if (input?.module.name === "imuxsock") {
    parseFromSocket(message, input.values as SocketSettings, parse);
  } else if (typeof facility === "number" && typeof severity === "number") {
    // An input that is told the priority reads plain lines.
    message.pri = priorityOf(facility, severity);
    message.tag = textSetting(input, "tag") ?? message.tag;
  } else {
    parse({});
  }
  return message;
}
