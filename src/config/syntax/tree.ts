/** The syntax tree of a config, with its includes already in place. It knows no module and no parameter. */
import { type Bytes, decodeUtf8 } from "../../message/bytes.js";
import type { RawValue } from "../../module/parameters.js";
import type { Condition, Expression, PropertyName, Statement } from "../../rules/model.js";
import type { Span } from "../../support/diagnostic.js";

export interface Word {
  readonly text: string;
  readonly span: Span;
}

/** `name="value"` */
export interface Assignment {
  readonly name: Word;
  readonly value: RawValue;
  readonly valueSpan: Span;
}

/** `action(...)`, `module(...)` and the like. */
export interface ObjectNode {
  readonly kind: "object";
  /** Its text is in lower case. */
  readonly keyword: Word;
  readonly assignments: readonly Assignment[];
  /** It has a syntax error, already reported, and `assignments` holds only those before the error. */
  readonly faulty: boolean;
  /** The statements of a ruleset, or the elements of a list template. */
  readonly body: readonly Node[];
  /** From the keyword to the closing parenthesis. */
  readonly span: Span;
}

/** `$Name argument` */
export interface DirectiveNode {
  readonly kind: "directive";
  /** Its text lacks the `$`. */
  readonly name: Word;
  /** The rest of the line, with any comment. */
  readonly argument: Bytes;
  readonly argumentSpan: Span;
  readonly span: Span;
}

/** Such as `-/var/log/mail;short`. */
export interface LegacyActionNode {
  readonly kind: "legacy-action";
  readonly target: Bytes;
  readonly template: Word | undefined;
  readonly span: Span;
}

export interface Branch {
  /** Undefined if it could not be read. Then neither this branch nor any later one runs. */
  readonly condition: Condition | undefined;
  readonly body: readonly Node[];
  readonly span: Span;
}

/** A filter, or a whole chain of `if` and `else if`. */
export interface RuleNode {
  readonly kind: "rule";
  readonly branches: readonly Branch[];
  readonly otherwise: readonly Node[];
  readonly span: Span;
}

export interface LoopNode {
  readonly kind: "loop";
  readonly variable: PropertyName;
  readonly collection: Expression;
  readonly body: readonly Node[];
  readonly span: Span;
}

/** A statement that holds no others, and so is already as the compiler wants it. */
export type SimpleStatement = Exclude<Statement, { kind: "if" | "foreach" | "action" }>;

export type Node = ObjectNode | DirectiveNode | LegacyActionNode | RuleNode | LoopNode | SimpleStatement;

/** Wraps statements that are checked but never run. Declarations among them still count. */
export function neverRun(body: readonly Node[], span: Span): RuleNode {
  return { kind: "rule", branches: [{ condition: undefined, body, span }], otherwise: [], span };
}

/** The nodes directly inside a rule or loop. */
export function childrenOf(node: RuleNode | LoopNode): readonly Node[] {
  return node.kind === "loop" ? node.body : [...node.branches.flatMap((branch) => branch.body), ...node.otherwise];
}

/** Whether a node handles messages, as opposed to declaring something. */
export function isStatement(node: Node): boolean {
  return node.kind === "object" ? node.keyword.text === "action" : node.kind !== "directive";
}

export function findAssignment(node: ObjectNode, lowerName: string): Assignment | undefined {
  return node.assignments.find(({ name }) => name.text.toLowerCase() === lowerName);
}

/** The value of a parameter that names something, such as `type`. It is known even if the object has errors. */
export function textOf(node: ObjectNode, lowerName: string): Word | undefined {
  const { value, valueSpan: span } = findAssignment(node, lowerName) ?? {};
  return span && typeof value === "string" ? { text: decodeUtf8(value), span } : undefined;
}
