/**
 * Legacy directives as declared by parameters. A directive sets its parameter in every scope that declares it, and
 * a legacy action or input then takes what its scopes hold.
 */
import { asBytes, type Bytes } from "../message/bytes.js";
import type { Directive, Parameter, Parameters, RawValue } from "../module/parameters.js";
import type { Report } from "../support/diagnostic.js";
import { type Bound, parseSetting, type Setting } from "./settings.js";
import { phraseOf, wordOf } from "./syntax/legacy-lines.js";
import type { DirectiveNode } from "./syntax/tree.js";

/** One `$Name value` line. */
export interface Use {
  readonly node: DirectiveNode;
  /** It is a misspelling of this directive, and is already reported. */
  readonly meant?: string | undefined;
  /** Whether anything took it, or nothing needs to. */
  settled: boolean;
}

interface Held {
  /** Undefined after an error. */
  readonly setting: Setting | undefined;
  readonly uses: readonly Use[];
  readonly once: boolean;
}

interface ScopeOptions {
  /** Goes before each declared name, as "Action" before "QueueSize". */
  readonly prefix?: string;
  /** Its directives wait for an action or input, as opposed to setting something that exists once. */
  readonly carries?: "until-changed" | "once";
  /** If set, a faulty directive is ignored. If not, what takes it is left out, as it may have been a safeguard. */
  readonly forgiving?: boolean;
}

export function directivesOf({ legacy = [] }: Parameter): Directive[] {
  return [legacy].flat().map((entry) => (typeof entry === "string" ? { name: entry } : entry));
}

function rawValue(parameter: Parameter, directive: Directive, text: Bytes): RawValue {
  if (directive.convert) return directive.convert(text);
  if (!["integer", "size", "mode"].includes(parameter.type)) return text;
  // rsyslog lets digits be grouped, and a comment follow a number at once.
  return asBytes(text.replace(/#.*|(?<=\d)[,.]+/g, ""));
}

export class Scope {
  private readonly held = new Map<string, Held>();
  /** By the directive's name in lower case. */
  private readonly declared = new Map<string, [parameter: string, directive: Directive][]>();
  readonly names: string[] = [];

  constructor(
    private readonly spec: Parameters,
    private readonly options: ScopeOptions = {},
  ) {
    for (const [name, parameter] of Object.entries(spec)) {
      for (const directive of directivesOf(parameter)) {
        const fullName = (options.prefix ?? "") + directive.name;
        const key = fullName.toLowerCase();
        this.declared.set(key, [...(this.declared.get(key) ?? []), [name, directive]]);
        this.names.push(fullName);
      }
    }
  }

  declares(name: string): boolean {
    return this.declared.has(name.toLowerCase());
  }

  apply(use: Use, report: Report): void {
    for (const [name, directive] of this.declared.get((use.meant ?? use.node.name.text).toLowerCase()) ?? []) {
      const parameter = this.spec[name] as Parameter;
      const earlier = directive.appends ? this.held.get(name) : undefined;
      const parsed = use.meant === undefined ? this.parse(parameter, directive, use.node, report) : undefined;
      const setting =
        earlier && parsed
          ? earlier.setting && { value: [earlier.setting.value, parsed.value].flat(), span: parsed.span }
          : parsed;
      const once = directive.once === true || this.options.carries === "once";
      if (setting || !this.options.forgiving)
        this.held.set(name, { setting, uses: [...(earlier?.uses ?? []), use], once });
      // A directive that restores the default needs no action after it, so it is not reported as unused.
      if (!this.options.carries || setting === undefined || setting.value === parameter.default) use.settled = true;
    }
  }

  private parse(parameter: Parameter, directive: Directive, node: DirectiveNode, report: Report): Setting | undefined {
    const whole = directive.appends || directive.convert || parameter.status || parameter.secret;
    const text = whole ? phraseOf(node, report) : wordOf(node, report);
    const subject = { text: `$${node.name.text}`, span: node.name.span };
    if (text === "" && !directive.convert && !parameter.status) {
      report({ severity: "error", code: "bad-value", message: `${subject.text} needs a value`, span: subject.span });
      return undefined;
    }
    if (text === undefined) return undefined;
    return parseSetting(parameter, subject, () => rawValue(parameter, directive, text), node.argumentSpan, report);
  }

  /** What the scope holds now, or the part of it that was set by the directives that `wanted` matches. */
  take(wanted?: RegExp): Bound {
    const settings = new Map<string, Setting>();
    let ok = true;
    for (const [name, { setting, uses, once }] of this.held) {
      if (wanted && !uses.some((use) => wanted.test(use.node.name.text))) continue;
      if (setting) settings.set(name, setting);
      else ok = false;
      for (const use of uses) use.settled = true;
      if (once) this.held.delete(name);
    }
    return { settings, ok };
  }

  /** The directives that wait for the next action only. */
  get pending(): Use[] {
    return [...this.held.values()].flatMap(({ uses, once }) => (once ? uses : []));
  }

  forget(name: string): void {
    this.held.delete(name);
  }

  reset(): void {
    this.held.clear();
  }
}

/** Later settings win. */
export function overlay(...layers: readonly Bound[]): Bound {
  const settings = new Map<string, Setting>();
  for (const layer of layers) for (const [name, setting] of layer.settings) settings.set(name, setting);
  return { settings, ok: layers.every(({ ok }) => ok), hasUnknown: layers.some(({ hasUnknown }) => hasUnknown) };
}
