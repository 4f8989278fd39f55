/** The templates that a config defines. */

import { decodeUtf8 } from "../message/bytes.js";
import type { TemplateShape } from "../module/declaration.js";
import { ValueError } from "../module/parameters.js";
import { changedInRsyslog, type Report, type Span } from "../support/diagnostic.js";
import { didYouMean } from "../support/suggest.js";
import { BUILT_IN_TEMPLATE_NAMES, builtInTemplate } from "../templates/built-in.js";
import { changesIn } from "../templates/changes.js";
import {
  constantParameters,
  constantPart,
  defineTemplate,
  legacyTemplate,
  propertyParameters,
  propertyPart,
  type TemplateDefinition,
  TemplateError,
  type TemplatePart,
  templateParameters,
} from "../templates/definition.js";
import { bindValues } from "./settings.js";
import { type DirectiveNode, findAssignment, type Node, type ObjectNode, textOf } from "./syntax/tree.js";
import { findLookAlike } from "./syntax/typography.js";

export class Templates {
  readonly definitions = new Map<string, TemplateDefinition>();
  /** Where each name is defined, including those with errors. */
  readonly spans = new Map<string, Span>();
  private readonly types = new Map<TemplateDefinition, TemplateShape["type"]>();

  constructor(private readonly report: Report) {}

  /** Points at the word that the fault is about, if that can be found in the span. */
  private complain(fault: ValueError, within: Span): void {
    const word = fault instanceof TemplateError ? fault.word : "";
    const offset = word === "" ? -1 : within.source.text.slice(within.start, within.end).indexOf(word);
    const start = within.start + offset;
    const span = offset < 0 ? within : { ...within, start, end: start + word.length };
    const hint = didYouMean(word, fault.candidates);
    this.report({ severity: "error", code: "bad-template", message: fault.message, span, hint });
  }

  private attempt<Result>(span: Span, make: (complain: (fault: ValueError) => void) => Result): Result | undefined {
    try {
      return make((fault) => this.complain(fault, span));
    } catch (error) {
      if (!(error instanceof ValueError)) throw error;
      this.complain(error, span);
      return undefined;
    }
  }

  private partOf(node: Node): TemplatePart | undefined {
    if (node.kind !== "object") return undefined;
    const { text: keyword, span } = node.keyword;
    if (keyword === "property") {
      const values = bindValues(node, propertyParameters, this.report);
      return values && this.attempt(node.span, () => propertyPart(values));
    }
    if (keyword === "constant") {
      const values = bindValues(node, constantParameters, this.report);
      return values && this.attempt(node.span, () => constantPart(values));
    }
    const hint = didYouMean(keyword, ["property", "constant"]);
    this.report({ severity: "error", code: "syntax", message: "expected property() or constant()", span, hint });
    return undefined;
  }

  define(node: ObjectNode): void {
    const values = bindValues(node, templateParameters, this.report);
    const parts = node.body.map((element) => this.partOf(element));
    const span = findAssignment(node, "string")?.valueSpan ?? node.keyword.span;
    const definition =
      values && parts.every((part) => part !== undefined)
        ? this.attempt(span, (complain) => defineTemplate(values, parts, complain))
        : undefined;
    if (definition && values) this.types.set(definition, values.type);
    const name = textOf(node, "name");
    if (name) this.add(name.text, definition, name.span);
  }

  defineLegacy({ argument, argumentSpan }: DirectiveNode): void {
    const head = /^[^"]*/.exec(argument)?.[0] ?? "";
    const name = argument.slice(0, head.search(/[ \t]*(,|$)/));
    const lookAlike = findLookAlike({ ...argumentSpan, end: argumentSpan.start + head.length });
    if (lookAlike) this.report(lookAlike);
    const definition = lookAlike
      ? undefined
      : this.attempt(argumentSpan, (complain) => legacyTemplate(argument, complain));
    if (name) this.add(decodeUtf8(name), definition, { ...argumentSpan, end: argumentSpan.start + name.length });
  }

  /** As in rsyslog, the first definition of a name is the one that counts. */
  private add(name: string, definition: TemplateDefinition | undefined, span: Span): void {
    if (this.spans.has(name) || builtInTemplate(name)) {
      const message = `there is already a template "${name}", so this one is ignored`;
      this.report({ severity: "warning", code: "duplicate", message, span });
      return;
    }
    this.spans.set(name, span);
    if (definition === undefined) return;
    this.definitions.set(name, definition);
    for (const message of changesIn(definition)) this.report(changedInRsyslog(message, span));
  }

  find(name: string): TemplateDefinition | undefined {
    return this.definitions.get(name) ?? builtInTemplate(name);
  }

  shapeOf(name: string): TemplateShape | undefined {
    const definition = this.find(name);
    if (definition === undefined) return undefined;
    const { parts, object } = definition;
    const last = parts.at(-1);
    return {
      type: this.types.get(definition) ?? "string",
      endsLine: object !== undefined || (last?.kind === "constant" && last.text.endsWith("\n")),
      securesPaths: parts.every((part) => part.kind !== "property" || part.securePath !== undefined),
    };
  }

  /** Whether the template can be used. Reports why not. */
  require(name: string, span: Span): boolean {
    if (this.find(name)) return true;
    if (this.spans.has(name)) {
      const message = `what uses the template "${name}" is left out, as the template has errors`;
      this.report({ severity: "warning", code: "left-out", message, span });
    } else {
      const hint = didYouMean(name, [...BUILT_IN_TEMPLATE_NAMES, ...this.spans.keys()]);
      this.report({
        severity: "error",
        code: "unknown-template",
        message: `there is no template "${name}"`,
        span,
        hint,
      });
    }
    return false;
  }
}
