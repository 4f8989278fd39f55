/** Walks over statements that never recurse, as an else-if chain nests as deeply as it is long. */
import type { Expression, Statement } from "./model.js";

type If = Statement & { kind: "if" };

/** An `if`, and each `if` that is the whole `else` of the one before. */
export function elseIfChain(first: If): If[] {
  const arms = [first];
  for (let rest = first.whenFalse; rest.length === 1 && rest[0]?.kind === "if"; rest = rest[0].whenFalse) {
    arms.push(rest[0]);
  }
  return arms;
}

/** The block, and all blocks within it. */
export function blocksOf(statements: readonly Statement[]): (readonly Statement[])[] {
  const blocks = [statements];
  for (const block of blocks) {
    for (const statement of block) {
      if (statement.kind === "if") blocks.push(statement.whenTrue, statement.whenFalse);
      if (statement.kind === "foreach") blocks.push(statement.body);
    }
  }
  return blocks;
}

export function allStatements(statements: readonly Statement[]): Statement[] {
  return blocksOf(statements).flat();
}

/** The expressions, and all within them. */
export function allExpressions(outermost: readonly Expression[]): Expression[] {
  const all = [...outermost];
  for (const next of all) {
    if (next.kind === "binary") all.push(next.left, next.right);
    else if (next.kind === "call") for (const argument of next.args) all.push(argument);
    else if ("operand" in next) all.push(next.operand);
  }
  return all;
}

/** The expressions of a statement itself, at any depth, without those of its blocks. */
export function expressionsIn(statement: Statement): Expression[] {
  const holder = statement.kind === "if" ? statement.condition : statement;
  if (holder.kind === "expression") return allExpressions([holder.expression]);
  if (holder.kind === "set" || holder.kind === "reset") return allExpressions([holder.value]);
  if (holder.kind === "foreach") return allExpressions([holder.collection]);
  return holder.kind === "call-indirect" ? allExpressions([holder.ruleset]) : [];
}
