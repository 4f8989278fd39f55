/** An explanation as text for a terminal, or as JSON. No control character of a message gets through. */
import { isUtf8 } from "node:buffer";
import { excerpt, locate } from "../config/render.js";
import { asBytes, type Bytes, decodeUtf8, encodeUtf8, toBuffer } from "../message/bytes.js";
import type { JsonValue } from "../message/json.js";
import { printJson } from "../message/json-text.js";
import type { Span } from "../support/diagnostic.js";
import type { Explanation, Step } from "./model.js";

const SHORT_ESCAPES: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
/** What may be one character of UTF-8, or else one byte that is not printable ASCII. */
const UNUSUAL = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[^ -~]/g;
const INVISIBLE = /[\p{C}\p{Z}]/u;
const VERDICT_WIDTH = 9;

/** Readable UTF-8 stays; every other byte is written as \xNN. */
export function visible(bytes: Bytes): string {
  return bytes.replace(UNUSUAL, (found) => {
    const buffer = toBuffer(asBytes(found));
    if (isUtf8(buffer) && !INVISIBLE.test(buffer.toString())) return buffer.toString();
    return SHORT_ESCAPES[found] ?? buffer.toString("hex").replace(/../g, "\\x$&");
  });
}

function quoted(bytes: Bytes): string {
  return `"${visible(asBytes(bytes.replace(/["\\]/g, "\\$&")))}"`;
}

function shownValue(value: JsonValue): string {
  return typeof value === "string" ? quoted(value) : visible(printJson(value));
}

function shownField([name, value]: [string, Bytes]): string {
  return `${name.padEnd(16)} ${name.startsWith("$") ? visible(value) : quoted(value)}`;
}

function sourceOf(span: Span | undefined): string {
  return span === undefined ? "" : excerpt(span).marked.trim().replace(/\s+/g, " ");
}

/** The verdict, the line that goes with it, and further lines. */
function describe(step: Step): [string, string, ...string[]] {
  const name = (text: string): string => visible(encodeUtf8(text));
  switch (step.kind) {
    case "filter":
      return [step.matched ? "match" : "no match", sourceOf(step.span)];
    case "variable":
      return step.value === undefined
        ? ["unset", visible(step.name)]
        : ["set", `${visible(step.name)} = ${shownValue(step.value)}`];
    case "call":
      return ["call", `${name(step.ruleset)}${step.queued ? ": a copy goes to its queue" : ""}`];
    case "dequeue":
      return ["queue", `${name(step.ruleset)} takes its copy`];
    case "stop":
      return ["stop", ""];
    case "reload-lookup-table":
      return ["reload", sourceOf(step.span)];
    case "skipped":
      return ["skipped", "this rule has an error"];
    case "notice":
      return ["notice", name(step.text)];
    case "modifier":
      return ["modify", name(step.action), ...(step.changes.size ? [...step.changes].map(shownField) : ["no change"])];
    case "action":
      return [
        "action",
        name(step.action),
        ...step.conditions,
        ...step.renderings.map(
          ({ role, template, bytes }) => `${role}${template === null ? "" : ` ${name(template)}`}: ${quoted(bytes)}`,
        ),
      ];
  }
}

function stepLines(steps: readonly Step[]): string[] {
  const places = steps.map(({ span }) => (span ? visible(encodeUtf8(`${span.source.name}:${locate(span).line}`)) : ""));
  const width = places.reduce((widest, place) => Math.max(widest, place.length), 0);
  return steps.flatMap((step, index) => {
    const [verdict, line, ...more] = describe(step);
    const lead = `${places[index]?.padEnd(width)}  ${"  ".repeat(step.depth)}${verdict.padEnd(VERDICT_WIDTH)}`;
    return [(lead + line).trimEnd(), ...more.map((detail) => " ".repeat(lead.length) + detail)];
  });
}

function resultOf(steps: readonly Step[]): string {
  const actions = steps.filter((step) => step.kind === "action");
  const certain = actions.filter(({ conditions }) => conditions.length === 0).length;
  const count = certain === 0 ? "No action gets" : certain === 1 ? "1 action gets" : `${certain} actions get`;
  return `${count} this message${actions.length > certain ? `, and ${actions.length - certain} more may` : ""}.`;
}

export function renderText({ input, ruleset, fields, steps, variables }: Explanation): string {
  const section = (title: string, lines: readonly string[]): string[] =>
    lines.length === 0 ? [] : [visible(encodeUtf8(title)), ...lines.map((line) => `  ${line}`), ""];
  return [
    ...section(`Message, as ${input ?? "an input on the network"} reads it`, [...fields].map(shownField)),
    ...section(`Ruleset ${ruleset}`, stepLines(steps)),
    ...section(
      "Variables at the end",
      [...variables].map(([root, tree]) => `${root}  ${shownValue(tree)}`),
    ),
    resultOf(steps),
  ].join("\n");
}

function texts(values: ReadonlyMap<string, Bytes>): Record<string, string> {
  return Object.fromEntries([...values].map(([name, value]) => [name, decodeUtf8(value)]));
}

/** A value goes as JSON text within the JSON, since a reader would round its 64-bit integers. */
function jsonText(value: JsonValue | undefined): string | null {
  return value === undefined ? null : decodeUtf8(printJson(value));
}

function detailsOf(step: Step): object {
  switch (step.kind) {
    case "filter":
      return { filter: sourceOf(step.span) };
    case "variable":
      return { name: decodeUtf8(step.name), value: jsonText(step.value) };
    case "modifier":
      return { changes: texts(step.changes) };
    case "action":
      return {
        renderings: step.renderings.map(({ bytes, ...rest }) => ({
          ...rest,
          text: decodeUtf8(bytes),
          base64: toBuffer(bytes).toString("base64"),
        })),
      };
    default:
      return {};
  }
}

export function renderJson({ input, ruleset, fields, steps, variables }: Explanation): string {
  const plain = {
    input: input ?? null,
    ruleset,
    fields: texts(fields),
    steps: steps.map((step) => ({ ...step, span: undefined, ...(step.span && locate(step.span)), ...detailsOf(step) })),
    variables: Object.fromEntries([...variables].map(([root, tree]) => [root, jsonText(tree)])),
  };
  return JSON.stringify(plain, undefined, 2).replace(
    /[\x7f-\x9f]/g,
    (found) => `\\u00${found.charCodeAt(0).toString(16)}`,
  );
}
