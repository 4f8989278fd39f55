/** option.jsonf and option.jsonftree: the parts of a template as the members of a JSON object. */
import { js } from "../codegen/code.js";
import type { Bytes } from "../message/bytes.js";
import type { TemplatePart } from "./model.js";
import { joinTerms, jsonKey, type Piece, type PieceSite, pieceOf, type Term } from "./pieces.js";
import { isJsonField, jsonNameOf } from "./value-code.js";

const COMMA = ", ";
/** A name with more dots keeps the rest of them. */
const MAX_TREE_DEPTH = 32;

const commaBefore = (member: string): string => (member === "" ? "" : COMMA + member);
const commaAfter = (member: string): string => (member === "" ? "" : member + COMMA);
const joinMembers = (members: readonly string[]): string => members.filter((member) => member !== "").join(COMMA);

/** A member that is always there fixes on which side each of the others has its comma. */
function withCommas(members: readonly Piece[], { scope }: PieceSite): Term[] {
  const anchor = members.findIndex((member) => !member.optional);
  if (anchor < 0) return [js`${scope.bind(joinMembers)}([${members.map(({ terms }) => js`${joinTerms(terms)},`)}])`];
  return members.flatMap(({ terms, optional }, index) => {
    if (!optional) return index === anchor ? terms : [COMMA, ...terms];
    return [js`${scope.bind(index < anchor ? commaAfter : commaBefore)}(${joinTerms(terms)})`];
  });
}

export function memberNameOf(part: TemplatePart, caseSensitive: boolean): Bytes | undefined {
  if (part.kind === "constant") return part.jsonName;
  return part.kind === "property" && isJsonField(part) ? jsonNameOf(part, caseSensitive) : undefined;
}

function renamed(part: TemplatePart, name: Bytes): TemplatePart {
  return part.kind === "property"
    ? { ...part, outName: name }
    : part.kind === "constant"
      ? { ...part, jsonName: name }
      : part;
}

/** An object all of whose members were skipped is skipped too. */
function nestedObject(name: Bytes, members: readonly Piece[], site: PieceSite): Piece {
  const opening = `${jsonKey(name)}:{`;
  const terms = withCommas(members, site);
  if (members.some((member) => !member.optional)) return { terms: [opening, ...terms, "}"], optional: false };
  const enclose = (inside: string): string => (inside === "" ? "" : `${opening}${inside}}`);
  return { terms: [js`${site.scope.bind(enclose)}(${joinTerms(terms)})`], optional: true };
}

/** Gathers `a.b` and `a.c` in an object `a`, where the first of them stood. If `a` is a value too, they stay flat. */
function treeMembers(parts: readonly TemplatePart[], site: PieceSite, depth: number): Piece[] {
  const names = new Set(parts.map((part) => memberNameOf(part, site.caseSensitive)));
  const groups = new Map<Bytes, TemplatePart[]>();
  const order: (TemplatePart | Bytes)[] = [];
  for (const part of parts) {
    const name = memberNameOf(part, site.caseSensitive);
    const dot = name === undefined || depth === MAX_TREE_DEPTH ? -1 : name.indexOf(".");
    if (name === undefined || dot <= 0 || dot === name.length - 1 || names.has(name.slice(0, dot))) {
      order.push(part);
      continue;
    }
    const head = name.slice(0, dot);
    const group = groups.get(head) ?? [];
    if (group.length === 0) order.push(head);
    group.push(renamed(part, name.slice(dot + 1)));
    groups.set(head, group);
  }
  return order.map((entry) =>
    typeof entry === "string"
      ? nestedObject(entry, treeMembers(groups.get(entry) ?? [], site, depth + 1), site)
      : pieceOf(entry, site),
  );
}

export function objectTerms(parts: readonly TemplatePart[], shape: "flat" | "tree", site: PieceSite): Term[] {
  const members = shape === "tree" ? treeMembers(parts, site, 1) : parts.map((part) => pieceOf(part, site));
  return ["{", ...withCommas(members, site), "}\n"];
}
