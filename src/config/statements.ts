/** Turns the statements of the syntax tree into those that the rules compile. */
import type { Condition, Statement } from "../rules/model.js";
import type { Span } from "../support/diagnostic.js";
import type { Node, RuleNode } from "./syntax/tree.js";

export interface Linker {
  /** The place of an action in Config.actions. Undefined if it is left out. */
  action(node: Node): number | undefined;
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
  const faulty = linker.keepsFaulty ? -1 : branches.findIndex((branch) => branch.condition === undefined);
  const linked = (faulty < 0 ? branches : branches.slice(0, faulty)).map(({ condition, body, span }) => ({
    condition: condition ?? unknowable(span),
    whenTrue: link(body, linker),
    span,
  }));
  return linked.reduceRight<Statement[]>(
    (whenFalse, branch) => [{ kind: "if", ...branch, whenFalse }],
    faulty < 0 ? link(otherwise, linker) : [],
  );
}

function linkNode(node: Node, linker: Linker): Statement[] {
  const { span } = node;
  switch (node.kind) {
    case "directive":
      return [];
    case "object":
    case "legacy-action": {
      const index = linker.action(node);
      return index === undefined ? [] : [{ kind: "action", index, span }];
    }
    case "rule":
      return linkRule(node, linker);
    case "loop":
      return [{ ...node, kind: "foreach", body: link(node.body, linker) }];
    case "call":
      return [{ ...node, ruleset: linker.ruleset(node.ruleset) }];
    default:
      return [node];
  }
}

export function link(nodes: readonly Node[], linker: Linker): Statement[] {
  return nodes.flatMap((node) => linkNode(node, linker));
}
