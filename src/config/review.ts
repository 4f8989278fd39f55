/** Findings about a config as a whole. They read the syntax tree, so that what is left out still counts. */

import { decodeUtf8 } from "../message/bytes.js";
import type { Expression } from "../rules/model.js";
import { allExpressions } from "../rules/syntax.js";
import { isPersistent } from "../stats/rule-stats.js";
import type { Report, Span } from "../support/diagnostic.js";
import { problemWithFolder } from "../system/user-files.js";
import type { Draft } from "./draft.js";
import { reportOlderSyntax } from "./older-syntax.js";
import type { Setting } from "./settings.js";
import { childrenOf, type Node } from "./syntax/tree.js";

function flatten(nodes: readonly Node[], into: Node[] = []): Node[] {
  for (const node of nodes) {
    into.push(node);
    if (node.kind === "object") flatten(node.body, into);
    else if (node.kind === "rule" || node.kind === "loop") flatten(childrenOf(node), into);
  }
  return into;
}

function expressionsOf(node: Node): Expression[] {
  if (node.kind === "set" || node.kind === "reset") return [node.value];
  if (node.kind === "loop") return [node.collection];
  if (node.kind === "call-indirect") return [node.ruleset];
  if (node.kind !== "rule") return [];
  return node.branches.flatMap(({ condition }) => (condition?.kind === "expression" ? [condition.expression] : []));
}

/** The templates that exec_template() names. */
function executedTemplates(node: Node): string[] {
  return allExpressions(expressionsOf(node)).flatMap((one) => {
    const first = one.kind === "call" && /^exec_template$/i.test(one.name) ? one.args[0] : undefined;
    return first?.kind === "string" ? decodeUtf8(first.value) : [];
  });
}

/** Whatever a node says that could be the name of a template or ruleset, even to a module that is refused. */
function mentionsOf(node: Node): string[] {
  if (node.kind === "call") return [node.ruleset];
  if (node.kind === "legacy-action") return [node.template?.text ?? "", ...decodeUtf8(node.target).split(/[?;]/)];
  if (node.kind === "directive") {
    return /^(template|ruleset)$/i.test(node.name.text) ? [] : decodeUtf8(node.argument).split(/[ \t]/, 1);
  }
  if (node.kind !== "object") return executedTemplates(node);
  // After a syntax error, the parameters that follow it are unknown.
  if (node.faulty) return node.span.source.text.slice(node.span.start, node.span.end).split(/[^\w.-]+/);
  const uses = node.assignments.filter(({ name }) => name.text.toLowerCase() !== "name");
  return uses.flatMap(({ value }) => [value].flat().map(decodeUtf8));
}

function reportUnused(nodes: readonly Node[], draft: Draft, report: Report): void {
  if (draft.templates.spans.size === 0 && draft.rulesets.size === 1) return;
  const mentioned = new Set(
    [...nodes.flatMap(mentionsOf), ...draft.templatesOfPolicies].map((name) => name.toLowerCase()),
  );
  const check = (what: string, name: string, span: Span | undefined): void => {
    if (span === undefined || mentioned.has(name.toLowerCase())) return;
    report({ severity: "warning", code: `unused-${what}`, message: `the ${what} "${name}" is never used`, span });
  };
  for (const [name, span] of draft.templates.spans) check("template", name, span);
  if (nodes.some((node) => node.kind === "call-indirect")) return;
  for (const { name, span } of draft.rulesets.values()) check("ruleset", name, span);
}

/** The text of a directive or object that may be meant to set a global, without comments. */
function globalText(node: Node): string {
  if (node.kind === "directive") return node.name.text;
  if (node.kind !== "object" || !node.keyword.text.startsWith("gl")) return "";
  return node.span.source.text.slice(node.span.start, node.span.end).replace(/#.*|\/\*[\s\S]*?\*\//g, "");
}

/** Running on as root, when the config asks for less, is worse than not running. So a misspelt request counts too. */
function checkPrivileges(nodes: readonly Node[], draft: Draft, report: Report): void {
  const requests = { user: /\bpriv\w*\.?dr\w*?(?:to|\.)u/i, group: /\bpriv\w*\.?dr\w*?(?:to|\.)g(?!roup\.keep)/i };
  for (const [what, asks] of Object.entries(requests)) {
    const request = draft.globals.has(`privDrop.${what}.name`)
      ? undefined
      : nodes.find((node) => asks.test(globalText(node)));
    const message = `the daemon will not start, as it cannot tell which ${what} to become`;
    if (request) report({ severity: "error", code: "fatal-privileges", message, span: request.span });
  }
}

async function checkFolder(what: string, code: string, setting: Setting | undefined, report: Report): Promise<void> {
  if (typeof setting?.value !== "string") return;
  const { value, span } = setting;
  const problem = await problemWithFolder(value);
  if (problem !== undefined) report({ severity: "warning", code, message: `the ${what} ${value} ${problem}`, span });
}

async function checkSavedCounters({ objects, globals }: Draft, report: Report): Promise<void> {
  const checks = objects.dyn_stats.all.filter(isPersistent).map(({ "stateFile.directory": value, span }) => {
    if (value === undefined && !globals.has("workDirectory")) {
      const message = "saving counters needs workDirectory or stateFile.directory; these stay in memory";
      report({ severity: "warning", code: "bad-settings", message, span });
    }
    return checkFolder("state directory", "missing-folder", { value, span }, report);
  });
  await Promise.all(checks);
}

/** All at once, so that any number of hung folders costs one wait. */
async function checkFolders(draft: Draft, report: Report): Promise<void> {
  const queues = [
    draft.mainQueue,
    ...[...draft.rulesets.values()].map(({ queue }) => queue),
    ...[...draft.actions.values()].map(({ bound }) => bound),
  ];
  const spools = queues.filter((queue) => queue?.settings.has("queue.filename"));
  await Promise.all([
    checkFolder("work directory", "missing-folder", draft.globals.get("workDirectory"), report),
    checkSavedCounters(draft, report),
    ...spools.map((queue) =>
      checkFolder("spool directory", "bad-settings", queue?.settings.get("queue.spoolDirectory"), report),
    ),
  ]);
}

export async function review(tree: readonly Node[], draft: Draft, report: Report): Promise<void> {
  const nodes = flatten(tree);
  reportUnused(nodes, draft, report);
  checkPrivileges(nodes, draft, report);
  reportOlderSyntax(nodes, draft.globals, report);
  await checkFolders(draft, report);
}
