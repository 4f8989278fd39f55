/**
 * The rules of a YAML ruleset: `script`, `statements`, or `filter` with `actions`. As in RainerScript, what depends on
 * a faulty condition is checked but never runs.
 */
import { decodeUtf8 } from "../../message/bytes.js";
import type { Condition, Expression } from "../../rules/model.js";
import type { Span } from "../../support/diagnostic.js";
import { nearest } from "../../support/suggest.js";
import { operatorHint, parseExpression, parseVariable } from "../expression.js";
import { parsePropertyFilter, parseSelector } from "../syntax/legacy-lines.js";
import { Lexer } from "../syntax/lexer.js";
import { MAX_NESTING } from "../syntax/limits.js";
import { type ParseContext, parseSource } from "../syntax/parser.js";
import { type Node, neverRun } from "../syntax/tree.js";
import { type Entry, embeddedSource, type Text, type YamlDocument } from "./document.js";
import { objectOf, takeEntries } from "./objects.js";

const RULE_KEYS = ["script", "statements", "filter", "actions"] as const;
const SIMPLE_KEYS = ["stop", "continue", "call", "call_indirect", "set", "unset", "foreach", "reload_lookup_table"];

export class YamlRules {
  private depth = 1;

  constructor(
    private readonly document: YamlDocument,
    private readonly context: ParseContext,
  ) {}

  /** Takes the keys that hold rules out of a ruleset's entries. */
  take(entries: Entry[]): Node[] {
    const { document } = this;
    const errorsBefore = document.errors;
    const given = takeEntries(entries, RULE_KEYS);
    const { script, statements, filter, actions } = document.fields(given, "a ruleset", RULE_KEYS);
    const [, second] = [script, statements, actions ?? filter].filter((entry) => entry !== undefined);
    if (second)
      document.error("a ruleset takes only one of script, statements, and filter with actions", second.key.span);
    for (const entry of entries.filter(({ key }) => nearest(key.text, RULE_KEYS))) {
      entries.splice(entries.indexOf(entry), 1);
      document.unknownKey(entry, "a ruleset", RULE_KEYS);
    }
    const doubtful = document.errors > errorsBefore;
    const nodes = [...this.script(script), ...this.block(statements), ...this.filtered(filter, actions)];
    return doubtful && given[0] ? [neverRun(nodes, given[0].key.span)] : nodes;
  }

  private script(entry: Entry | undefined): Node[] {
    const text = entry && this.document.text(entry);
    const nodes = text ? parseSource(embeddedSource(text), this.context, 1) : [];
    for (const node of nodes) {
      if (node.kind !== "object" || node.keyword.text === "action") continue;
      this.document.error(`${node.keyword.text}() cannot stand in a script`, node.keyword.span, "give it a section");
    }
    return nodes;
  }

  private filtered(filter: Entry | undefined, actions: Entry | undefined): Node[] {
    const { document } = this;
    const body = actions ? document.items(actions).flatMap((item) => objectOf(document, "action", item)) : [];
    const text = filter && document.text(filter);
    if (filter === undefined || text?.value === "") return body;
    const condition = this.parse(text, (lexer) => (lexer.sees(":") ? parsePropertyFilter : parseSelector)(lexer));
    return [rule(condition, body, [], filter.span)];
  }

  /** Reads the whole of a scalar as RainerScript. */
  private parse<Result>(text: Text | undefined, read: (lexer: Lexer) => Result): Result | undefined {
    if (text === undefined) return undefined;
    const lexer = new Lexer(embeddedSource(text), this.context.report, this.context.baseDirectory);
    return lexer.attempt(() => {
      const result = read(lexer);
      if (!lexer.done) lexer.fail("expected the end of the value", operatorHint(lexer));
      return result;
    });
  }

  private expression(entry: Entry | undefined): Expression | undefined {
    return this.parse(entry && this.document.text(entry), parseExpression);
  }

  private variable(entry: Entry | undefined) {
    return this.parse(entry && this.document.text(entry), parseVariable);
  }

  private block(list: Entry | undefined): Node[] {
    if (list === undefined) return [];
    if (this.depth > MAX_NESTING) {
      return (
        this.document.error(`blocks are nested more than ${MAX_NESTING} deep`, list.key.span, undefined, "limit") ?? []
      );
    }
    this.depth++;
    const nodes = this.document.items(list).flatMap((item) => this.statement(item));
    this.depth--;
    return nodes;
  }

  private statement(item: Entry): Node[] {
    const { document } = this;
    const errorsBefore = document.errors;
    const entries = document.entries(item);
    if (document.errors > errorsBefore) return [];
    const has = (name: string): boolean => entries.some(({ key }) => key.text.toLowerCase() === name);
    if (has("if")) return [this.conditional(entries)];
    if (has("type")) return objectOf(document, "action", item);
    const [first, second] = entries;
    if (first === undefined) return document.error("expected a statement", item.span) ?? [];
    if (!SIMPLE_KEYS.includes(first.key.text)) {
      return document.unknownKey(first, "a statement", ["type", "if", ...SIMPLE_KEYS]) ?? [];
    }
    if (second) return document.error("an item holds one statement", second.key.span, 'put "- " before the next') ?? [];
    const node = this.simple(first, { ...first.key.span, end: first.span.end });
    return node ? [node] : [];
  }

  private conditional(entries: Entry[]): Node {
    const { document } = this;
    const errorsBefore = document.errors;
    const fields = document.fields(entries, "an if", ["if", "then", "action", "else"]);
    const { span } = fields.if ?? (entries[0] as Entry);
    if (document.errors === errorsBefore && !fields.action === !fields.then) {
      document.error("an if takes either action or then", span);
    }
    const isWhole = document.errors === errorsBefore;
    const expression = this.expression(fields.if);
    const body = [...(fields.action ? objectOf(document, "action", fields.action) : []), ...this.block(fields.then)];
    const condition = isWhole && expression ? ({ kind: "expression", expression, span } as const) : undefined;
    return rule(condition, body, this.block(fields.else), span);
  }

  /** The keys of a statement's mapping. Undefined if one is unknown, or a required one is missing. */
  private fieldsOf<Key extends string>(entry: Entry, required: readonly Key[], optional: readonly Key[] = []) {
    const { document } = this;
    const errorsBefore = document.errors;
    const fields = document.fields(document.entries(entry), entry.key.text, [...required, ...optional]);
    if (document.errors > errorsBefore) return undefined;
    const missing = required.find((key) => fields[key] === undefined);
    if (missing === undefined) return fields;
    return document.error(
      `${entry.key.text} needs the key "${missing}"`,
      entry.key.span,
      undefined,
      "missing-parameter",
    );
  }

  private simple(entry: Entry, span: Span): Node | undefined {
    const { document } = this;
    const kind = entry.key.text;
    switch (kind) {
      case "stop":
      case "continue": {
        const text = document.text(entry);
        if (text === undefined || /^(true|on|yes|1)?$/i.test(text.value)) return text && { kind, span };
        return document.error(`expected true after ${kind}`, entry.span, "to do nothing, remove the statement");
      }
      case "call": {
        const name = document.text(entry);
        return name && { kind, ruleset: decodeUtf8(name.value), span };
      }
      case "call_indirect": {
        const ruleset = this.expression(entry);
        return ruleset && { kind: "call-indirect", ruleset, span };
      }
      case "set": {
        const fields = this.fieldsOf(entry, ["var", "expr"]);
        const [variable, value] = [this.variable(fields?.var), this.expression(fields?.expr)];
        return variable && value && { kind, variable, value, span };
      }
      case "unset": {
        const variable = this.variable(entry);
        return variable && { kind, variable, span };
      }
      case "foreach": {
        const fields = this.fieldsOf(entry, ["var", "in", "do"]);
        const [variable, collection] = [this.variable(fields?.var), this.expression(fields?.in)];
        const body = this.block(fields?.do);
        return variable && collection ? { kind: "loop", variable, collection, body, span } : neverRun(body, span);
      }
      default: {
        const fields = this.fieldsOf(entry, ["table"], ["stub_value"]);
        const [table, stub] = [fields?.table, fields?.stub_value].map((field) => field && document.text(field));
        return table && { kind: "reload-lookup-table", table: decodeUtf8(table.value), stubValue: stub?.value, span };
      }
    }
  }
}

function rule(condition: Condition | undefined, body: Node[], otherwise: Node[], span: Span): Node {
  return { kind: "rule", branches: [{ condition, body, span }], otherwise, span };
}
