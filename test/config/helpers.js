import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { loadConfig } from "../../dist/config/load.js";
import { locate } from "../../dist/config/render.js";
import { temporaryFolder } from "../support/daemon.js";

/** An expression with a parenthesis around every operation. */
export function show(expression) {
  switch (expression.kind) {
    case "binary":
      return `(${show(expression.left)} ${expression.operator} ${show(expression.right)})`;
    case "not":
    case "negate":
      return `(${expression.kind === "not" ? "not" : "-"} ${show(expression.operand)})`;
    case "call":
      return `${expression.name}(${expression.args.map(show).join(", ")})`;
    case "property":
      return /^\$[!./]/.test(expression.name) ? expression.name : `$${expression.name}`;
    case "number":
      return String(expression.value);
    default:
      return JSON.stringify(expression.value ?? expression.values);
  }
}

function showCondition({ kind, expression, selector, property, negated, operation, value }) {
  if (kind === "expression") return show(expression);
  return selector ?? `:${property.name},${negated ? "!" : ""}${operation},${value}`;
}

/** A ruleset on one line, such as "mail.* { /mail stop } /rest". An action shows as its file or its module. */
export function outline(config, ruleset = "RSYSLOG_DefaultRuleset") {
  const block = (statements) => ["{", ...statements.map(line), "}"].join(" ");
  const line = (statement) => {
    const { kind, condition, whenTrue, whenFalse, index, variable } = statement;
    if (kind === "action") return config.actions[index].values.file ?? config.actions[index].module.name;
    if (kind === "foreach") return `foreach ${variable.name} ${block(statement.body)}`;
    if (kind === "call") return `call ${statement.ruleset}`;
    if (kind !== "if") return variable ? `${kind} ${variable.name}` : kind;
    return `${showCondition(condition)} ${block(whenTrue)}${whenFalse.length > 0 ? ` else ${block(whenFalse)}` : ""}`;
  };
  return config.rulesets.get(ruleset).statements.map(line).join(" ");
}

/** Loads a config, and gives its errors and warnings also as "LINE:COLUMN code". */
export async function load(source) {
  const loaded = await loadConfig(typeof source === "string" ? { text: source } : source);
  const brief = (wanted) =>
    loaded.diagnostics
      .filter(({ severity }) => severity === wanted)
      .map(({ span, code }) => (span ? `${locate(span).line}:${locate(span).column} ${code}` : code));
  return { ...loaded, errors: brief("error"), warnings: brief("warning") };
}

/** Writes files to a new folder, and gives the source of its main.conf. */
export function configFiles(t, files) {
  const baseDirectory = temporaryFolder(t);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(baseDirectory, name)), { recursive: true });
    writeFileSync(join(baseDirectory, name), content);
  }
  return { path: "main.conf", baseDirectory };
}

/** A user's module file, with the parameter declarations in `p`. */
export function moduleFile(declaration) {
  const parameters = new URL("../../dist/module/parameters.js", import.meta.url);
  return `import * as p from "${parameters}";\nexport default ${declaration};\n`;
}
