/** Turns what an object or directive says into the values of declared parameters. */
import { decodeUtf8 } from "../message/bytes.js";
import type { Problem } from "../module/declaration.js";
import {
  defaultsOf,
  type Parameter,
  type Parameters,
  type RawValue,
  ValueError,
  type Values,
} from "../module/parameters.js";
import { changedInRsyslog, type Report, type Span } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { didYouMean, nearest } from "../support/suggest.js";
import { hideSecret } from "./secrets.js";
import type { Assignment, ObjectNode, Word } from "./syntax/tree.js";

export interface Setting {
  readonly value: unknown;
  readonly span: Span;
}

/** By the parameter's declared name. */
export type Settings = ReadonlyMap<string, Setting>;

/** The settings that were good, and whether all were. */
export interface Bound {
  readonly settings: Settings;
  readonly ok: boolean;
  /** The only fault is an unknown parameter, and the owner runs without it. */
  readonly hasUnknown?: boolean;
}

/** What parameters are given to. */
export interface Owner {
  /** For messages, such as "omfile" or "global()". */
  readonly name: string;
  readonly spec: Parameters;
  /** An unknown parameter costs only itself, unless it may be a misspelt safeguard. */
  readonly forgiving?: boolean;
  /** Says where a parameter belongs that is unknown here. */
  misplaced?(name: string): string | undefined;
}

/** What is worked out once for a set of parameters, as a config may have thousands of actions. */
interface Index {
  /** The declared names, by every spelling in lower case. */
  readonly names: ReadonlyMap<string, string>;
  readonly required: readonly string[];
  readonly defaults: Values<Parameters>;
}

const indexes = new WeakMap<Parameters, Index>();

function indexOf(spec: Parameters): Index {
  let index = indexes.get(spec);
  if (index === undefined) {
    const spellings = Object.entries(spec).flatMap(([name, { aliases = [] }]) =>
      [name, ...aliases].map((spelling) => [spelling.toLowerCase(), name] as const),
    );
    const required = Object.keys(spec).filter((name) => spec[name]?.required || spec[name]?.requiredWithout);
    index = { names: new Map(spellings), required, defaults: defaultsOf(spec) };
    indexes.set(spec, index);
  }
  return index;
}

/** The declared name of a parameter, from any spelling or alias. */
export function declaredName(spec: Parameters, written: string): string | undefined {
  return indexOf(spec).names.get(written.toLowerCase());
}

/** Whether a parameter gives a mode, an owner or a group. */
export function governsAccess(spec: Parameters, name: string): boolean {
  return ["mode", "user", "group"].includes(spec[name.replace(/Num$/, "")]?.type ?? "");
}

function mayBeSafeguard(spec: Parameters, written: string): boolean {
  const meant = nearest(written, Object.keys(spec));
  return meant !== undefined && (governsAccess(spec, meant) || spec[meant]?.status === "unsupported");
}

/** Whether an unknown name is near that of a secret parameter, or holds it, as "chatScript" does. */
function mayBeSecret(spec: Parameters, written: string): boolean {
  const secrets = Object.keys(spec).filter((name) => spec[name]?.secret);
  const holds = (name: string): boolean => written.toLowerCase().includes(name.toLowerCase());
  return nearest(written, secrets) !== undefined || secrets.some(holds);
}

/** Parses one value, or reports why not. `subject` is how messages name the parameter. */
export function parseSetting(
  parameter: Parameter,
  subject: Word,
  raw: () => RawValue,
  span: Span,
  report: Report,
): Setting | undefined {
  const { status, help: hint } = parameter;
  if (parameter.secret) hideSecret(span);
  if (status === "unsupported") {
    report({ severity: "error", code: status, message: `${subject.text} is not supported`, span: subject.span, hint });
    return undefined;
  }
  if (status === "no-effect") {
    report({ severity: "note", code: status, message: `${subject.text} has no effect here`, span: subject.span, hint });
  }
  let given: RawValue | undefined;
  try {
    given = raw();
    return { value: parameter.parse(given), span };
  } catch (error) {
    const words = error instanceof ValueError && !parameter.secret ? error.candidates : [];
    const suggestion = typeof given === "string" ? didYouMean(decodeUtf8(given), words) : undefined;
    const message = `${subject.text} ${error instanceof ValueError ? "" : "cannot be read: "}${describeError(error)}`;
    report({ severity: "error", code: "bad-value", message, span, hint: suggestion });
    return undefined;
  }
}

export function bind(assignments: readonly Assignment[], owner: Owner, report: Report): Bound {
  const settings = new Map<string, Setting>();
  const seen = new Set<string>();
  let forgiven = 0;
  for (const { name: word, value, valueSpan } of assignments) {
    const name = declaredName(owner.spec, word.text);
    const subject = { text: `parameter "${word.text}"`, span: word.span };
    if (name === undefined) {
      if (mayBeSecret(owner.spec, word.text)) hideSecret(valueSpan);
      const message = `${owner.name} has no ${subject.text}`;
      const hint = owner.misplaced?.(word.text) ?? didYouMean(word.text, Object.keys(owner.spec));
      report({ severity: "error", code: "unknown-parameter", message, span: word.span, hint });
      if (owner.forgiving && !mayBeSafeguard(owner.spec, word.text)) forgiven++;
    } else if (seen.has(name)) {
      report({ severity: "error", code: "duplicate", message: `${subject.text} is given twice`, span: word.span });
    } else {
      seen.add(name);
      const setting = parseSetting(owner.spec[name] as Parameter, subject, () => value, valueSpan, report);
      if (setting) settings.set(name, setting);
    }
  }
  return { settings, ok: settings.size + forgiven === assignments.length, hasUnknown: forgiven > 0 };
}

/** The defaults, overlaid with the settings. */
export function valuesOf<Spec extends Parameters>(spec: Spec, settings: Settings): Values<Spec> {
  const values: Record<string, unknown> = { ...indexOf(spec).defaults };
  for (const [name, { value }] of settings) if (Object.hasOwn(spec, name)) values[name] = value;
  return values as Values<Spec>;
}

/** Reports the required parameters that are missing. After another error it says nothing: that may be the cause. */
export function hasRequired(owner: Owner, { settings, ok }: Bound, span: Span, report: Report): boolean {
  const missing = indexOf(owner.spec).required.filter(
    (name) => !settings.has(name) && !settings.has(owner.spec[name]?.requiredWithout ?? name),
  );
  for (const name of ok ? missing : []) {
    report({
      severity: "error",
      code: "missing-parameter",
      message: `${owner.name} needs the parameter "${name}"`,
      span,
    });
  }
  return missing.length === 0;
}

/** Binds all of an object's parameters but the one that chose the owner, such as `type`. */
export function bindObject(node: ObjectNode, owner: Owner, report: Report, chooser?: Assignment): Bound {
  const rest = node.assignments.filter((assignment) => assignment !== chooser);
  const bound = bind(rest, owner, report);
  return { ...bound, ok: bound.ok && !node.faulty };
}

/** For an object that is complete in itself. Undefined if it has any error. */
export function bindValues<Spec extends Parameters>(
  node: ObjectNode,
  spec: Spec,
  report: Report,
): Values<Spec> | undefined {
  const owner = { name: `${node.keyword.text}()`, spec };
  const bound = bindObject(node, owner, report);
  return hasRequired(owner, bound, node.keyword.span, report) && bound.ok ? valuesOf(spec, bound.settings) : undefined;
}

/** Reports what a `check` finds, at the settings that it blames, and gives whether there was no error. */
export function passes(
  check: () => Iterable<Problem>,
  settings: Pick<Settings, "get">,
  span: Span,
  report: Report,
): boolean {
  let ok = true;
  try {
    for (const { message, parameter = "", severity = "error" } of check()) {
      const at = settings.get(parameter)?.span ?? span;
      report(
        severity === "changed" ? changedInRsyslog(message, at) : { severity, code: "bad-settings", message, span: at },
      );
      if (severity === "error") ok = false;
    }
  } catch (error) {
    report({ severity: "error", code: "module-failed", message: `the check failed: ${describeError(error)}`, span });
    return false;
  }
  return ok;
}
