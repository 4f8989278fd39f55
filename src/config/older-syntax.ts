/** Enforces global(compatibility.configFormat.*), with which a site keeps the older kinds of syntax out of its configs. */
import type { Report, Span } from "../support/diagnostic.js";
import type { Settings } from "./settings.js";
import type { Node } from "./syntax/tree.js";

const NAMES = { legacy: "a $ directive", syslogd: "a selector", property: "a property filter" };

function usesIn(node: Node): [keyof typeof NAMES, Span][] {
  if (node.kind === "directive") return [["legacy", node.name.span]];
  if (node.kind !== "rule") return [];
  return node.branches.flatMap(({ condition }): [keyof typeof NAMES, Span][] => {
    if (condition?.kind === "selector") return [["syslogd", condition.span]];
    return condition?.kind === "property-filter" ? [["property", condition.span]] : [];
  });
}

/**
 * `nodes` are in the order of the text. A statement that is reported still runs, so that enforcing a syntax never loses
 * messages.
 */
export function reportOlderSyntax(nodes: readonly Node[], globals: Settings, report: Report): void {
  for (const [kind, name] of Object.entries(NAMES)) {
    const parameter = `compatibility.configFormat.${kind}`;
    const setting = globals.get(parameter);
    if (setting === undefined || setting.value === "enable") continue;
    const from = nodes.findIndex(
      (node) => node.kind === "object" && node.assignments.some(({ valueSpan }) => valueSpan === setting.span),
    );
    const severity = setting.value === "warn" ? "warning" : "error";
    const message = `this is ${name}, and ${parameter} is "${setting.value}"`;
    for (const [used, span] of nodes.slice(from + 1).flatMap(usesIn)) {
      if (used === kind) report({ severity, code: "older-syntax", message, span });
    }
  }
}
