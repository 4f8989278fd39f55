/**
 * The nodes of a YAML file, as the shapes that a config needs. Every scalar is text, as in rsyslog: 0644 and "on" stay
 * as they are written. The package reads one character for each byte, so its offsets are those of a Span.
 */
import { createRequire } from "node:module";
import type * as Yaml from "yaml";
import { asBytes, type Bytes, decodeUtf8, encodeUtf8, isSpace } from "../../message/bytes.js";
import type { Report, Source, Span } from "../../support/diagnostic.js";
import { didYouMean } from "../../support/suggest.js";
import type { Word } from "../syntax/tree.js";
import { findLookAlike, isValidUtf8 } from "../syntax/typography.js";

/** `key: value`, or an item of a list with the list's key. */
export interface Entry {
  readonly key: Word;
  readonly node: Yaml.ParsedNode | null;
  /** Of the value. */
  readonly span: Span;
}

export interface Text {
  readonly value: Bytes;
  readonly span: Span;
}

export interface Fault {
  readonly message: string;
  readonly span: Span;
}

const OPTIONS = { schema: "failsafe", uniqueKeys: false, prettyErrors: false } as const;
const ESCAPE = /\\(?:x..|u.{4}|U.{8}|.)/y;
const LOOK_ALIKE_BYTES = 3;
const STANDARD_TAG = /^!!(?:int|float|bool|null)$/;
const EMPTY_LINE = /^(?:---|\.\.\.)?\s*(?:#.*)?$/;
const OWN_MESSAGES: { readonly [code in Yaml.ErrorCode]?: string } = {
  BAD_DQ_ESCAPE: "this escape is not known; in single quotes, a backslash is plain text",
  RESOURCE_EXHAUSTION: "it is nested too deeply",
  TAG_RESOLVE_FAILED: "a value that begins with ! needs quotes",
};

/** The package's messages quote the text, mostly after a colon, and that may be a password. */
function describeFault({ code, message }: Yaml.YAMLError): string {
  const cause =
    OWN_MESSAGES[code] ?? message.replace(/(?<=\w): .*/s, "").replace(/^\w/, (letter) => letter.toLowerCase());
  return `this is not valid YAML: ${cause}`;
}

/** Where each byte of a scalar's value stands in the file, and then where the value ends. */
function placesOf({ value, span: { source, start, end } }: Text): number[] {
  const { text } = source;
  const opener = text[start] ?? "";
  let at = /[|>]/.test(opener) ? text.indexOf("\n", start) + 1 : /["']/.test(opener) ? start + 1 : start;
  const isLayout = (): boolean => isSpace(text.charCodeAt(at)) || (opener === '"' && text.startsWith("\\\n", at));
  const places = Array.from(value, (byte) => {
    while (at < end && text[at] !== byte && isLayout()) at++;
    const place = at;
    ESCAPE.lastIndex = at;
    if (opener === '"' && ESCAPE.test(text)) at = ESCAPE.lastIndex;
    else if (text[at] === byte) at += opener === "'" && byte === "'" ? 2 : 1;
    return place;
  });
  return [...places, at];
}

/** A scalar as a source of its own, for the parser of RainerScript. Its diagnostics are shown in the YAML file. */
export function embeddedSource(scalar: Text): Source {
  const { source } = scalar.span;
  let places: number[] | undefined;
  const offsetOf = (offset: number): number => {
    places ??= placesOf(scalar);
    return places[offset] ?? scalar.span.end;
  };
  return { name: source.name, text: scalar.value, includedAt: source.includedAt, within: { source, offsetOf } };
}

export class YamlDocument {
  /**
   * The number of errors so far. A caller compares it before and after reading a part, to learn whether that part is
   * faulty.
   */
  errors = 0;
  private readonly yaml = createRequire(import.meta.url)("yaml") as typeof Yaml;

  constructor(
    readonly source: Source,
    readonly report: Report,
  ) {}

  /**
   * The first document, the errors in its YAML, and the text of any further documents that are not empty. Nothing is
   * reported yet.
   */
  parse(): { root: Entry; faults: Fault[]; rest: Span | undefined } {
    const { source } = this;
    const { contents, errors, warnings } = this.yaml.parseDocument(source.text, OPTIONS);
    const spanOf = ({ pos: [start, end] }: Yaml.YAMLError): Span => ({ source, start, end });
    const second = errors.find(({ code }) => code === "MULTIPLE_DOCS");
    // As in rsyslog, a standard tag such as !!int changes nothing. Any other is the start of a value that lacks quotes.
    const tags = warnings.filter(
      ({ code, pos }) => code === "TAG_RESOLVE_FAILED" && !STANDARD_TAG.test(source.text.slice(...pos)),
    );
    const faults = [...errors.filter((error) => error !== second), ...tags]
      .map((error) => ({ span: spanOf(error), message: describeFault(error) }))
      .sort((one, other) => one.span.start - other.span.start);
    const rest = second && { ...spanOf(second), end: source.text.length };
    const holdsText =
      rest &&
      source.text
        .slice(rest.start)
        .split("\n")
        .some((line) => !EMPTY_LINE.test(line));
    const key = { text: "a YAML config", span: { source, start: 0, end: 0 } };
    return { root: this.entry(key, contents), faults, rest: holdsText ? rest : undefined };
  }

  error(message: string, span: Span, hint?: string, code = "syntax"): undefined {
    this.errors++;
    this.report(findLookAlike(span) ?? { severity: "error", code, message, span, hint });
    return undefined;
  }

  unknownKey({ key }: Entry, owner: string, known: readonly string[]): undefined {
    const hint = didYouMean(key.text, known) ?? `use ${known.join(", ")}`;
    return this.error(`${owner} has no key "${key.text}"`, key.span, hint, "unknown-parameter");
  }

  isMapping({ node }: Entry): boolean {
    return this.yaml.isMap(node);
  }

  isList({ node }: Entry): boolean {
    return this.yaml.isSeq(node);
  }

  /** A key with nothing after it has no entries. */
  entries(entry: Entry): Entry[] {
    const { node } = entry;
    if (!this.yaml.isMap(node)) return this.isEmpty(entry) ? [] : (this.expected("keys with values", entry) ?? []);
    return node.items.flatMap(({ key, value }) => {
      const name = this.text(this.entry({ text: "a key", span: entry.span }, key));
      // Such a key is not named, as it may be a password: `{ pwd:one }`, `{ pwd: one,two }`.
      if (name && value === null) {
        return (
          this.error('expected ": " and a value after this', name.span, "put a value with a comma in quotes") ?? []
        );
      }
      return name ? this.entry({ text: decodeUtf8(name.value), span: name.span }, value) : [];
    });
  }

  items(entry: Entry): Entry[] {
    const { key, node } = entry;
    if (this.yaml.isSeq(node)) return node.items.map((item) => this.entry(key, item));
    return this.isEmpty(entry) ? [] : (this.expected('a list, with "- " before each item', entry) ?? []);
  }

  /** The entries by key, of which none may be unknown or repeated. */
  fields<Key extends string>(entries: Entry[], owner: string, known: readonly Key[]): { [key in Key]?: Entry } {
    const fields: { [key in Key]?: Entry } = {};
    for (const entry of entries) {
      const key = known.find((one) => one === entry.key.text);
      if (key === undefined) this.unknownKey(entry, owner, known);
      else if (fields[key]) this.error(`"${key}" is given twice`, entry.key.span, undefined, "duplicate");
      else fields[key] = entry;
    }
    return fields;
  }

  text(entry: Entry): Text | undefined {
    const { node, span } = entry;
    if (node === null) return { value: asBytes(""), span };
    if (!this.yaml.isScalar(node)) return this.expected("one value", entry);
    // Typographic quotes would become a part of the value.
    const lookAlike = findLookAlike({ ...span, end: Math.min(span.end, span.start + LOOK_ALIKE_BYTES) });
    if (lookAlike && node.type === "PLAIN") return this.error(lookAlike.message, lookAlike.span ?? span);
    const written = this.source.text.slice(span.start, span.end);
    if (!isValidUtf8(written)) {
      const message = "this is not UTF-8, so it will not match or be written as UTF-8 text";
      this.report({ severity: "warning", code: "not-utf8", message, span, hint: "save the file as UTF-8" });
    } else if (node.type === "QUOTE_DOUBLE" && written.includes("\\")) {
      // An escape stands for a character, not for a byte.
      const token = { type: "double-quoted-scalar", source: decodeUtf8(written), offset: 0, indent: 0 } as const;
      return { value: encodeUtf8(this.yaml.CST.resolveAsScalar(token, false, () => {}).value), span };
    }
    return { value: asBytes(node.source), span };
  }

  private entry(key: Word, node: Yaml.ParsedNode | null): Entry {
    return { key, node, span: node ? { source: this.source, start: node.range[0], end: node.range[1] } : key.span };
  }

  private isEmpty({ node }: Entry): boolean {
    return node === null || (this.yaml.isScalar(node) && node.type === "PLAIN" && /^(~|null)?$/.test(node.source));
  }

  private expected(what: string, { key, node, span }: Entry): undefined {
    if (!this.yaml.isAlias(node)) {
      return this.error(`expected ${what} for ${key.text}`, { ...span, end: Math.min(span.end, span.start + 1) });
    }
    return this.error("a value that begins with * is an alias, which a config cannot use", span, "put it in quotes");
  }
}
