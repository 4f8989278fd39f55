/** Rules as the config hands them to the compiler. Names of properties, functions and rulesets are not yet checked. */
import type { Bytes } from "../message/bytes.js";
import type { Span } from "../support/diagnostic.js";

export type Comparison =
  "==" | "!=" | "<>" | "<" | "<=" | ">" | ">=" | "contains" | "contains_i" | "startswith" | "startswith_i" | "endswith";
export type BinaryOperator = Comparison | "and" | "or" | "+" | "-" | "*" | "/" | "%" | "&";

/** `name` is spelled as in a template: `$msg` is "msg", `$$now` is "$now", and `$!a!b`, `$.a`, `$/a` stay as they are. */
export interface PropertyName {
  readonly name: Bytes;
  readonly span: Span;
}

export type Expression = { readonly span: Span } & (
  | { readonly kind: "string"; readonly value: Bytes }
  | { readonly kind: "number"; readonly value: bigint }
  | { readonly kind: "array"; readonly values: readonly Bytes[] }
  | { readonly kind: "property"; readonly name: Bytes }
  | { readonly kind: "not" | "negate"; readonly operand: Expression }
  | {
      readonly kind: "binary";
      readonly operator: BinaryOperator;
      readonly left: Expression;
      readonly right: Expression;
    }
  | { readonly kind: "call"; readonly name: string; readonly args: readonly Expression[] }
);

export type Condition = { readonly span: Span } & (
  | { readonly kind: "expression"; readonly expression: Expression }
  /** Such as "*.info;mail.none", without line continuations. */
  | { readonly kind: "selector"; readonly selector: string }
  | {
      readonly kind: "property-filter";
      readonly property: PropertyName;
      /** In lower case, such as "contains" or "ereregex". */
      readonly operation: string;
      readonly negated: boolean;
      readonly value: Bytes;
    }
);

export type Statement = { readonly span: Span } & (
  | {
      readonly kind: "if";
      readonly condition: Condition;
      readonly whenTrue: readonly Statement[];
      readonly whenFalse: readonly Statement[];
    }
  /** `index` is a place in Config.actions. */
  | { readonly kind: "action"; readonly index: number }
  | { readonly kind: "set" | "reset"; readonly variable: PropertyName; readonly value: Expression }
  | { readonly kind: "unset"; readonly variable: PropertyName }
  | {
      readonly kind: "foreach";
      readonly variable: PropertyName;
      readonly collection: Expression;
      readonly body: readonly Statement[];
    }
  | { readonly kind: "call"; readonly ruleset: string }
  | { readonly kind: "call-indirect"; readonly ruleset: Expression }
  | { readonly kind: "reload-lookup-table"; readonly table: string; readonly stubValue: Bytes | undefined }
  | { readonly kind: "stop" | "continue" }
);

export interface LookupTableDefinition {
  readonly name: string;
  readonly file: string;
  readonly reloadOnHup: boolean;
  readonly span: Span;
}
