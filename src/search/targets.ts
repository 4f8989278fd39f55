/** Reads from a config which files it writes, in which format, and with which priorities. */
import type { Config } from "../config/model.js";
import { encodeUtf8 } from "../message/bytes.js";
import { PRI_COUNT } from "../message/priority.js";
import { canonicalPath } from "../outputs/files/names.js";
import type { Condition, Statement } from "../rules/model.js";
import { parseSelector } from "../rules/selector.js";
import { builtInTemplate } from "../templates/built-in.js";
import type { TemplateDefinition } from "../templates/model.js";
import type { Target } from "./model.js";

export const ALL_PRIORITIES = (1n << BigInt(PRI_COUNT)) - 1n;

const FILE_MODULES = ["omfile", "omcsv"];

/** Undefined unless the condition depends on the PRI alone. */
function selectedBy(condition: Condition): bigint | undefined {
  const table = condition.kind === "selector" ? parseSelector(condition.selector).table : undefined;
  return table?.reduce((bits, chosen, pri) => (chosen ? bits | (1n << BigInt(pri)) : bits), 0n);
}

/** Notes the priorities that can reach each action of a block. Returns those that can leave the block. */
function trace(block: readonly Statement[], entering: bigint, reaching: Map<number, bigint>): bigint {
  let left = entering;
  for (const statement of block) {
    if (statement.kind === "action") reaching.set(statement.index, (reaching.get(statement.index) ?? 0n) | left);
    else if (statement.kind === "stop") left = 0n;
    else if (statement.kind === "if") left = traceIf(statement, left, reaching);
  }
  return left;
}

/** An else-if chain is followed in a loop, as it can be thousands long. */
function traceIf(first: Statement & { kind: "if" }, entering: bigint, reaching: Map<number, bigint>): bigint {
  let [arm, untaken, leaving] = [first, entering, 0n];
  for (;;) {
    const selected = selectedBy(arm.condition);
    leaving |= trace(arm.whenTrue, untaken & (selected ?? untaken), reaching);
    untaken &= ~(selected ?? 0n);
    const [next] = arm.whenFalse;
    if (next?.kind !== "if" || arm.whenFalse.length > 1) return leaving | trace(arm.whenFalse, untaken, reaching);
    arm = next;
  }
}

export function targetsOf(config: Config): Target[] {
  const reaching = new Map<number, bigint>();
  // mmexternal can change a message's priority after a selector has seen it.
  for (const { statements } of config.modules.has("mmexternal") ? [] : config.rulesets.values()) {
    trace(statements, ALL_PRIORITIES, reaching);
  }
  const definitionOf = (name: string | undefined): TemplateDefinition | undefined =>
    name === undefined ? undefined : (config.templates.get(name) ?? builtInTemplate(name));

  return config.actions.flatMap(({ module, values, moduleValues }, index) => {
    if (module.kind !== "output" || !FILE_MODULES.includes(module.name)) return [];
    const { template, dynaFile } = module.templates?.(values, moduleValues) ?? {};
    return {
      name: definitionOf(dynaFile) ?? canonicalPath(encodeUtf8(String(values.file))),
      template: definitionOf(template),
      priorities: (reaching.get(index) || ALL_PRIORITIES).toString(16),
      permitSlash: config.globals["parser.permitSlashInProgramName"],
    };
  });
}
