/**
 * Each part of a template becomes a Piece: constant text and expressions, to be joined. Keeping the constants apart
 * lets neighbours merge at load, and each join saved is a node less for V8 to build and then flatten.
 */
import { type Code, joinCode, js } from "../codegen/code.js";
import { asBytes, type Bytes, EMPTY } from "../message/bytes.js";
import { PRI_COUNT } from "../message/priority.js";
import type { ConstantPart, PropertyPart, TemplatePart, WriterPart } from "./model.js";
import { PRI_TABLES, priTableCode, type Site } from "./properties.js";
import { escapeJson, fieldOf, type Transform } from "./transforms.js";
import { changedValue, escapedValue, FIELD_NOT_FOUND, isJsonField, jsonNameOf, sourceValue } from "./value-code.js";
import { WRITERS } from "./writers.js";

export type Term = string | Code;

export interface Piece {
  readonly terms: readonly Term[];
  /** It may come out empty, and then takes no place in an object. */
  readonly optional: boolean;
}

export interface PieceSite extends Site {
  readonly caseSensitive: boolean;
  readonly escape: Transform | undefined;
}

export function joinTerms(terms: readonly Term[]): Code {
  const merged: Term[] = [];
  for (const term of terms) {
    const last = merged[merged.length - 1];
    if (typeof term === "string" && typeof last === "string") merged[merged.length - 1] = last + term;
    else if (term !== "") merged.push(term);
  }
  const operands = merged.map((term) => js`${term}`);
  return operands.length === 0 ? js`""` : js`(${joinCode(operands, js` + `)})`;
}

/** Puts each run of constants and of texts that depend on the PRI alone in one table, which saves their joins. */
export function withWiderTables(terms: readonly Term[], site: Site): Term[] {
  const runs: Term[][] = [];
  const isTabular = (term: Term): boolean => typeof term === "string" || PRI_TABLES.has(term);
  for (const term of terms) {
    const last = runs.at(-1);
    if (last !== undefined && isTabular(term) && isTabular(last[0] as Term)) last.push(term);
    else runs.push([term]);
  }
  return runs.flatMap((run) => {
    if (run.length === 1 || run.every((term) => typeof term === "string")) return run;
    const textAt = (pri: number): string =>
      run.map((term) => (typeof term === "string" ? term : PRI_TABLES.get(term)?.[pri])).join("");
    return priTableCode(
      Array.from({ length: PRI_COUNT }, (_, pri) => textAt(pri)),
      site,
    );
  });
}

const INTEGER = /^-?(?:0|[1-9]\d*)$/;
const ZERO = /^ *0 *$/;

const JSON_TYPES = {
  string: (text: Bytes): string => `"${text}"`,
  number: (text: Bytes): string => text || "0",
  auto: (text: Bytes): string => (INTEGER.test(text) ? text : `"${text}"`),
  bool: (text: Bytes): string => (text === "" || text === "0" ? "false" : "true"),
};

/** A name that is escaped already, as rsyslog needs it to be, stays as it is. */
export function jsonKey(name: Bytes): string {
  return `"${name.replace(/\\.|[\0-\x1f"\\]/gs, (found) => (found.length === 2 ? found : escapeJson(asBytes(found))))}"`;
}

function jsonField(text: Code, part: PropertyPart, site: PieceSite): Piece {
  const { dataType = "string", onEmpty = "keep" } = part;
  const key = `${jsonKey(jsonNameOf(part, site.caseSensitive))}:`;
  const typed = JSON_TYPES[dataType];
  const omitsZero = part.omitIfZero === true && dataType === "number";
  if (onEmpty === "keep" && !omitsZero) {
    const value = dataType === "string" ? ['"', text, '"'] : [js`${site.scope.bind(typed, dataType)}(${text})`];
    return { terms: [key, ...value], optional: false };
  }
  const whenEmpty = { keep: key + typed(EMPTY), null: `${key}null`, skip: "" }[onEmpty];
  const member = (value: Bytes): string =>
    value === "" ? whenEmpty : omitsZero && ZERO.test(value) ? "" : key + typed(value);
  return { terms: [js`${site.scope.bind(member)}(${text})`], optional: onEmpty === "skip" || omitsZero };
}

function formatted(source: ReturnType<typeof sourceValue>, part: PropertyPart, site: PieceSite): Piece {
  const text = escapedValue(changedValue(source, part, site), part, site);
  return isJsonField(part) ? jsonField(text, part, site) : { terms: [text], optional: true };
}

function propertyPiece(part: PropertyPart, site: PieceSite): Piece {
  const { scope } = site;
  const source = sourceValue(part, site.caseSensitive, site);
  if (part.field === undefined) return formatted(source, part, site);
  const field = scope.name("field");
  const found = formatted({ ...source, code: field }, part, site);
  // As in rsyslog, no option applies to the mark of a missing field. But it does not spoil a JSON object.
  const missing = isJsonField(part)
    ? `${jsonKey(jsonNameOf(part, site.caseSensitive))}:"${FIELD_NOT_FOUND}"`
    : FIELD_NOT_FOUND;
  const choose = js`((${field}) => ${field} === undefined ? ${missing} : ${joinTerms(found.terms)})`;
  const extracted = js`${scope.bind(fieldOf)}(${source.code}, ${scope.bind(part.field, "field")})`;
  return { terms: [js`${choose}(${extracted})`], optional: found.optional };
}

function constantPiece({ text, jsonName }: ConstantPart): Piece {
  const written = jsonName === undefined ? text : `${jsonKey(jsonName)}: "${escapeJson(text)}"`;
  return { terms: [written], optional: written === "" };
}

function writerPiece({ writer }: WriterPart, { scope, message, environment }: Site): Piece {
  const permitSlash = environment.globals["parser.permitSlashInProgramName"];
  return { terms: [js`${scope.bind(WRITERS[writer], writer)}(${message}, ${permitSlash})`], optional: true };
}

export function pieceOf(part: TemplatePart, site: PieceSite): Piece {
  if (part.kind === "constant") return constantPiece(part);
  const piece = part.kind === "writer" ? writerPiece(part, site) : propertyPiece(part, site);
  if (site.escape === undefined) return piece;
  return { ...piece, terms: [js`${site.scope.bind(site.escape, "escape")}(${joinTerms(piece.terms)})`] };
}
