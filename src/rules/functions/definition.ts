import type { Code } from "../../codegen/code.js";
import type { Bytes } from "../../message/bytes.js";
import type { Expression } from "../model.js";
import { asInteger, asText, asValue, type Typed, type ValueType } from "../typed.js";
import type { Unit } from "../unit.js";

/** One use of a function, whose arguments are free of faults and right in number. */
export class Call {
  constructor(
    readonly unit: Unit,
    readonly node: Expression & { kind: "call" },
    readonly args: readonly Typed[],
  ) {}

  text(index: number): Code {
    return asText(this.unit, this.args[index] as Typed);
  }

  integer(index: number): Code {
    return asInteger(this.unit, this.args[index] as Typed);
  }

  value(index: number): Code {
    return asValue(this.unit, this.args[index] as Typed);
  }

  /** An argument that must be known when the config is read. */
  quoted(index: number): { value: Bytes; span: Expression["span"] } | undefined {
    const arg = this.node.args[index] as Expression;
    if (arg.kind === "string") return arg;
    const message = `argument ${index + 1} of ${this.node.name}() must be a quoted string`;
    return this.unit.fail("not-a-constant", message, arg.span);
  }
}

export interface RuleFunction {
  /** The least and the most arguments. */
  readonly arity: readonly [number, number];
  /** The module that a config must load to use it. */
  readonly module?: string;
  /** It needs a config or changes something, so a filter that stands alone cannot use it. */
  readonly configOnly?: boolean;
  compile(call: Call): Typed | undefined;
}

export type RuleFunctions = Readonly<Record<string, RuleFunction>>;

/** "run" is no argument in the config: it hands the Run to the implementation. */
type Parameter = "text" | "integer" | "value" | "run";

/** A function that converts its arguments and calls an implementation. The last `optional` may be left out. */
export function plain(
  implementation: (...args: never[]) => unknown,
  parameters: readonly Parameter[],
  type: ValueType,
  optional = 0,
): RuleFunction {
  const written = parameters.filter((parameter) => parameter !== "run");
  return {
    arity: [written.length - optional, written.length],
    compile(call) {
      const args = written.slice(0, call.args.length).map((parameter, index) => call[parameter](index));
      if (parameters[0] === "run") args.unshift(call.unit.runCode);
      return { type, code: call.unit.call(implementation, ...args) };
    },
  };
}
