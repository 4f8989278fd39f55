/** Makes the messages that an input would make of a text, with the input's own code but without opening it. */
import { isIP } from "node:net";
import { resolve } from "node:path";
import type { Config, InputConfig, RulesetConfig } from "../config/model.js";
import { decodeSyslog } from "../inputs/shared/syslog-sample.js";
import { asBytes, type Bytes, decodeUtf8 } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { ModuleContext } from "../module/context.js";
import type { InputContext, Sample } from "../module/input.js";
import { createParserChain } from "../parsers/chain.js";
import { createSanitizer } from "../parsers/sanitizer.js";
import { InputAccount } from "../stats/ledger.js";
import { matchesPath } from "../support/glob.js";
import { didYouMean } from "../support/suggest.js";

/** Inputs that bring no text from outside. */
const SELF_MADE = ["immark", "impstats"];

export interface Source {
  /** Undefined if the config has none. */
  readonly input: InputConfig | undefined;
  /** The jail's socket or the file, where the input has a pattern for them. */
  readonly path?: string | undefined;
  /** An address, a name, or both with a comma between. Nothing is looked up. */
  readonly from: string | undefined;
}

function setting({ values, moduleValues }: InputConfig, name: string): unknown {
  return values[name] ?? moduleValues[name];
}

function nameOf(input: InputConfig): Bytes | undefined {
  const name = setting(input, "name");
  return typeof name === "string" ? asBytes(name) : undefined;
}

function subjectOf({ module, values, moduleValues }: InputConfig): string | undefined {
  return module.describe?.(values, moduleValues);
}

function portsOf(input: InputConfig): string[] {
  return [setting(input, "port")].flat().flatMap((port) => (typeof port === "number" ? String(port) : []));
}

export function labelOf(input: InputConfig, path = subjectOf(input)): string {
  return [input.module.name, path].filter(Boolean).join(" ");
}

/** All that `--input` may say for it, including what `status` calls it. */
function namesOf(input: InputConfig): string[] {
  const { name: module } = input.module;
  const [name, subject] = [nameOf(input), subjectOf(input)];
  const names = [labelOf(input), module, subject, name && decodeUtf8(name), subject && `${module}(${subject})`];
  return [...names, ...portsOf(input)].filter((known) => known !== undefined);
}

/** The first input of that name. Without a name: one on the network if the message has a sender, else a local one. */
export function chooseSource({ inputs }: Config, name: string | undefined, from: string | undefined): Source {
  if (name === undefined) {
    const usual = inputs.find((input) =>
      from === undefined ? input.module.name === "imuxsock" : portsOf(input).length,
    );
    return { input: usual ?? inputs.find(({ module }) => !SELF_MADE.includes(module.name)), from };
  }
  const named = inputs.find((input) => namesOf(input).includes(name));
  if (named !== undefined) return { input: named, from };
  const path = resolve(name);
  const matching = inputs.find((input) => matchesPath(subjectOf(input) || "/", path));
  if (matching !== undefined) return { input: matching, path, from };
  const all = inputs.map((input) => labelOf(input)).join(", ");
  const hint = didYouMean(name, inputs.flatMap(namesOf)) ?? `it has ${all || "none"}`;
  throw new Error(`the config has no input "${name}"; ${hint}`);
}

function sampleOf(text: Bytes, { path, from }: Source): Sample {
  const parts = from?.split(",") ?? [];
  const address = parts.find((part) => isIP(part) !== 0);
  return { text, path, address, name: parts.find((part) => part !== address) };
}

function inputContext(config: Config, ruleset: string, context: ModuleContext, messages: Message[]): InputContext {
  const { parsers } = config.rulesets.get(ruleset) as RulesetConfig;
  const parserContext = { ...context, timezones: config.timezones };
  return {
    ...context,
    account: new InputAccount("", "", context.log),
    sanitizer: createSanitizer(config.globals),
    currentHostname: context.hostname,
    parse: createParserChain(
      parsers.map(({ module, values, moduleValues, resource }) =>
        module.create(values, moduleValues, parserContext, resource),
      ),
    ),
    submit(batch) {
      for (const message of batch) messages.push(message);
      return true;
    },
    whenClear: () => Promise.resolve(),
    oversize: () => context.log.warn(`the text is longer than maxMessageSize, ${config.globals.maxMessageSize} bytes`),
  };
}

/** The first message that the input makes of the text. Throws if it makes none. */
export async function receive(text: Bytes, source: Source, config: Config, base: ModuleContext): Promise<Message> {
  const { input } = source;
  const messages: Message[] = [];
  const context = inputContext(config, input?.ruleset ?? config.defaultRuleset, base, messages);
  const sample = sampleOf(text, source);
  if (input?.module.decode) {
    await input.module.decode(sample, input.values, input.moduleValues, context);
  } else {
    if (input) base.log.info(`${input.module.name} cannot show how it reads a text, so this one is read as syslog`);
    decodeSyslog(sample, { name: (input && nameOf(input)) ?? asBytes(input?.module.name ?? "imtcp") }, context);
  }
  const [first] = messages;
  if (messages.length > 1) base.log.info(`the input makes ${messages.length} messages of the text; this is the first`);
  if (first !== undefined) return first;
  const [reason] = Object.keys(context.account.snapshot().drops);
  const subject = input ? labelOf(input) : "an input";
  throw new Error(reason ? `${subject} drops this message (${reason})` : `${subject} makes no message of this text`);
}
