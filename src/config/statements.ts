/** Turns the statements of the syntax tree into those that the rules compile. */
import type { Condition, Statement } from "../rules/model.js";
import type { Span } from "../support/diagnostic.js";
import type { Node, RuleNode } from "./syntax/tree.js";

export interface Linker {
  /** The place of an action in Config.actions. Undefined if it is left out. */
  action(node: Node): number | undefined;
  /** The ruleset that an omruleset action calls. */
  called(node: Node): string | undefined;
  /** The name as the ruleset spells it, or unchanged if there is none. */
  ruleset(name: string): string;
  /** Keeps what depends on a faulty condition, so that it can be checked. Such statements must never run. */
  readonly keepsFaulty: boolean;
}

/** Stands for a faulty condition: it is valid, and nothing can be deduced from it. */
function unknowable(span: Span): Condition {
  const args = [{ kind: "number", value: 2n, span } as const];
  return { kind: "expression", expression: { kind: "call", name: "random", args, span }, span };
}

function linkRule({ branches, otherwise }: RuleNode, linker: Linker): Statement[] {
  let statements = link(otherwise, linker);
  for (const { condition, body, span } of branches.toReversed()) {
    const test = condition ?? (linker.keepsFaulty ? unknowable(span) : undefined);
    statements = test
      ? [{ kind: "if", condition: test, whenTrue: link(body, linker), whenFalse: statements, span }]
      : [];
  }
  return statements;
}

function linkNode(node: Node, linker: Linker): Statement | undefined {
  switch (node.kind) {
    case "directive":
      return undefined;
    case "object":
    case "legacy-action": {
      const ruleset = linker.called(node);
      if (ruleset !== undefined) return { kind: "call", ruleset, span: node.span };
      const index = linker.action(node);
      return index === undefined ? undefined : { kind: "action", index, span: node.span };
    }
    case "rule":
      return linkRule(node, linker)[0];
    case "loop":
      return { ...node, kind: "foreach", body: link(node.body, linker) };
    case "call":
      return { ...node, ruleset: linker.ruleset(node.ruleset) };
    default:
      return node;
  }
}

export function link(nodes: readonly Node[], linker: Linker): Statement[] {
  return nodes.map((node) => linkNode(node, linker)).filter((statement) => statement !== undefined);
}

/** Visits the nodes that no faulty condition stands before, and gives whether that was all of them. */
export function visitRunning(nodes: readonly Node[], visit: (node: Node) => void): boolean {
  let complete = true;
  const enter = (block: readonly Node[]): void => {
    for (const node of block) {
      if (node.kind === "loop") enter(node.body);
      else if (node.kind === "rule") enterRule(node);
      else visit(node);
    }
  };
  const enterRule = ({ branches, otherwise }: RuleNode): void => {
    const faulty = branches.findIndex(({ condition }) => condition === undefined);
    for (const { body } of faulty < 0 ? branches : branches.slice(0, faulty)) enter(body);
    if (faulty < 0) enter(otherwise);
    else complete = false;
  };
  enter(nodes);
  return complete;
}
