/** Messages that cannot come in, go nowhere, or go round for ever. */
import { resolve } from "node:path";
import type { Statement } from "../../rules/model.js";
import { allStatements, expressionsIn } from "../../rules/syntax.js";
import type { Diagnostic } from "../../support/diagnostic.js";
import { matchesPath } from "../../support/glob.js";
import { groupBy } from "../../support/group-by.js";
import type { ActionConfig, Config, InputConfig, Instance, ServiceConfig } from "../model.js";
import { locate } from "../render.js";

type Slip = Omit<Diagnostic, "severity">;

/** With one of these, an input writes files of its own. */
const OWN_OUTPUTS = ["capture", "csvDirectory", "log.file"];
const LOOPBACK = ["127.0.0.1", "localhost"];

function settingsOf(part: Instance<unknown> | ServiceConfig): Readonly<Record<string, unknown>> {
  const own = Object.entries("values" in part ? part.values : {}).filter(([, value]) => value !== undefined);
  return { ...part.moduleValues, ...Object.fromEntries(own) };
}

/** The statements of a ruleset and of all that it calls. */
function reachedFrom(name: string, { rulesets }: Config): Statement[] {
  const names = new Set([name]);
  const reached: Statement[][] = [];
  for (const next of names) {
    const statements = allStatements(rulesets.get(next)?.statements ?? []);
    for (const statement of statements) if (statement.kind === "call") names.add(statement.ruleset);
    reached.push(statements);
  }
  return reached.flat();
}

function counts(statement: Statement): boolean {
  return expressionsIn(statement).some(
    (one) => one.kind === "call" && /^(dyn_inc|percentile_observe)$/i.test(one.name),
  );
}

export function* deadEnds(config: Config): Iterable<Slip> {
  const hasEffect = (statement: Statement): boolean => {
    if (statement.kind === "action") return config.actions[statement.index]?.module.kind === "output";
    // A ruleset may be there to count, to discard, or to set a variable for another.
    if (counts(statement)) return true;
    if (statement.kind === "stop" || statement.kind === "set") return config.actions.length > 0;
    return statement.kind === "call-indirect" || statement.kind === "reload-lookup-table";
  };
  const rulesets = new Set(config.inputs.map(({ ruleset }) => ruleset));
  const dead = [...rulesets].filter((name) => !reachedFrom(name, config).some(hasEffect));
  for (const input of config.inputs) {
    const settings = settingsOf(input);
    if (!dead.includes(input.ruleset) || OWN_OUTPUTS.some((name) => settings[name] !== undefined)) continue;
    const other = config.actions.find(({ module }) => module.kind === "output")?.ruleset;
    const message = `no action gets the messages of this ${input.module.name} input`;
    const hint =
      other === undefined || input.ruleset !== config.defaultRuleset
        ? 'add one, such as action(type="omfile" file="/var/log/messages")'
        : `add one outside any ruleset, or give the input ruleset="${other}"`;
    yield { code: "no-action", message, span: input.span, hint };
  }
  for (const { name, span } of config.idleInputModules) {
    const message = `${name} is loaded, but no input uses it, so it receives nothing`;
    yield { code: "no-input", message, span, hint: `add input(type="${name}" ...)` };
  }
}

interface Listener {
  readonly protocol: unknown;
  readonly port: number;
  /** Undefined for all. */
  readonly address: unknown;
}

function listenersOf(part: InputConfig | ServiceConfig): Listener[] {
  const {
    address,
    protocol = part.module.name === "imudp" ? "udp" : "tcp",
    device,
    networkNamespace,
  } = settingsOf(part);
  const needs =
    "values" in part ? part.module.needs?.(part.values, part.moduleValues) : part.module.needs?.(part.moduleValues);
  // A serial port's address is part of its name.
  if (device || networkNamespace || part.module.name === "imserial") return [];
  const ports = needs?.ports?.filter((port): port is number => Boolean(port)) ?? [];
  return ports.map((port) => ({ protocol, port, address: address === "*" || address === "" ? undefined : address }));
}

export function* portConflicts({ inputs, services }: Config): Iterable<Slip> {
  const taken = new Map<string, { readonly address: unknown; readonly by: InputConfig | ServiceConfig }[]>();
  for (const part of [...inputs, ...services]) {
    const serial = part.module.name === "imserial" && (settingsOf(part).port as { path?: string; text: string });
    const claims = serial
      ? [{ what: `the port ${serial.path ?? serial.text}`, address: undefined }]
      : listenersOf(part).map(({ protocol, port, address }) => ({ what: `port ${port}/${protocol}`, address }));
    for (const { what, address } of claims) {
      const others = taken.get(what) ?? [];
      const rival = others.find((one) => one.address === address || one.address === undefined || address === undefined);
      taken.set(what, [...others, { address, by: part }]);
      if (rival === undefined) continue;
      const { file, line } = locate(rival.by.span);
      yield { code: "port-conflict", message: `${what} is already taken at ${file}:${line}`, span: part.span };
    }
  }
}

/** The actions that every message of a ruleset gets to, as far as that is plain. */
function certainActions(name: string, { rulesets, actions }: Config): ActionConfig[] {
  const found: ActionConfig[] = [];
  for (const statement of rulesets.get(name)?.statements ?? []) {
    const takesAll =
      statement.kind === "if" && statement.condition.kind === "selector" && statement.condition.selector === "*.*";
    for (const one of takesAll ? statement.whenTrue : [statement]) {
      if (one.kind === "action") found.push(actions[one.index] as ActionConfig);
      else if (allStatements([one]).some(({ kind }) => kind === "stop" || kind.startsWith("call"))) return found;
    }
  }
  return found;
}

function feeds(action: ActionConfig, input: InputConfig): boolean {
  const { file, dynaFile, target, port, protocol, networkNamespace } = settingsOf(action);
  const isOccasional =
    action.settings["action.execOnlyWhenPreviousIsSuspended"] ||
    action.settings["action.execOnlyOnceEveryInterval"] > 0;
  if (isOccasional) return false;
  if (input.module.name === "imfile") {
    return typeof file === "string" && dynaFile === undefined && matchesPath(String(input.values.file), resolve(file));
  }
  if (action.module.name !== "omfwd" || networkNamespace || !LOOPBACK.includes(String(target))) return false;
  return listenersOf(input).some(
    (own) =>
      own.protocol === protocol && `${own.port}` === `${port}` && LOOPBACK.includes(`${own.address ?? "localhost"}`),
  );
}

export function* loops(config: Config): Iterable<Slip> {
  for (const [ruleset, inputs] of groupBy(config.inputs, (input) => input.ruleset)) {
    for (const action of certainActions(ruleset, config)) {
      const input = inputs.find((one) => feeds(action, one));
      if (input === undefined) continue;
      const message = `this action feeds the ${input.module.name} input whose messages it gets, so they go round for ever`;
      yield { code: "message-loop", message, span: action.span, hint: "give that input a ruleset of its own" };
    }
  }
}
