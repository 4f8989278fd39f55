/**
 * Reads a line back by the template that wrote it. It never backtracks, so no line can make it slow: the fields before
 * the message's text are read from the left, those after it from the right, and the text is what remains.
 */
import { asBytes, type Bytes } from "../message/bytes.js";
import type { TemplateDefinition } from "../templates/model.js";
import { type Found, isName, type Role, type Slot, slotOf, unescapeJson } from "./slots.js";

interface Field {
  readonly role: Role | undefined;
  /** Sticky. Undefined for text that ends at the next constant. */
  readonly shape: RegExp | undefined;
  readonly decode: ((value: Bytes) => Bytes) | undefined;
  /** A space in it shows that the line is in another format. */
  readonly isWord: boolean;
}

type Piece = string | Field;

const JSON_TEXT = '(?:[^"\\\\]|\\\\.)*';
const CSV_CELL = '"(?:[^"]|"")*"';
/** A tag ends with its colon or before a space, and the text may follow it at once. */
const TAG = "[^ :]*:?";

const unquoteCsv = (cell: Bytes): Bytes => asBytes(cell.slice(1, -1).replaceAll('""', '"'));

function fieldOf(slot: Slot, pattern = isName(slot) ? undefined : slot.pattern, decode?: Field["decode"]): Field {
  const shape = pattern === undefined ? undefined : new RegExp(pattern, "y");
  return { role: slot.role, shape, decode, isWord: isName(slot) && shape === undefined };
}

function piecesOf({ parts, escaping }: TemplateDefinition): Piece[] {
  const pieces: Piece[] = [];
  for (const part of parts) {
    const last = pieces.at(-1);
    if (part.kind === "constant") {
      if (typeof last === "string") pieces[pieces.length - 1] = last + part.text;
      else if (part.text !== "") pieces.push(part.text);
      continue;
    }
    // These give a space or nothing, which the text after them takes.
    if (part.kind === "writer" ? part.writer === "separator" : part.spaceIfNoFirstSpace) continue;
    const slot = part.kind === "writer" ? { role: undefined } : slotOf(part);
    const format = part.kind === "property" ? part.format : undefined;
    const isJson = format === "json" || format === "jsonr" || escaping === "json";
    if (typeof last === "object" && last.shape === undefined) {
      const isTag = last.role === "tag";
      // Nothing tells where the first of two texts ends.
      pieces[pieces.length - 1] = isTag ? fieldOf(last, TAG) : fieldOf({ role: undefined });
      if (!isTag && (slot.pattern === undefined || isName(slot))) continue;
    }
    if (format === "csv") pieces.push(fieldOf(slot, CSV_CELL, unquoteCsv));
    else if (isJson && typeof last === "string" && last.endsWith('"'))
      pieces.push(fieldOf(slot, JSON_TEXT, unescapeJson));
    else pieces.push(fieldOf(slot, undefined, isJson ? unescapeJson : undefined));
  }
  const end = pieces.at(-1);
  if (typeof end === "string") pieces[pieces.length - 1] = end.replace(/\r?\n$/, "");
  return pieces.filter((piece) => piece !== "");
}

function keep(found: Found, { role, decode }: Field, value: Bytes): void {
  if (role !== undefined) found[role] ??= decode ? decode(value) : value;
}

export class TextFormat {
  private readonly left: readonly Piece[];
  /** The free text, then the constants and fields after it. Empty if all can be read from the left. */
  private readonly right: readonly Piece[];

  constructor(definition: TemplateDefinition) {
    const pieces = piecesOf(definition);
    const text = pieces.findIndex((piece) => typeof piece === "object" && piece.role === "text" && !piece.shape);
    const rest = text < 0 ? [] : pieces.slice(text);
    const alternates = rest.every((piece, index) => (typeof piece === "string") === (index % 2 === 1));
    this.right = alternates && rest.length > 1 ? rest : [];
    this.left = pieces.slice(0, pieces.length - this.right.length);
  }

  /** Undefined if the line does not fit. */
  read(line: Bytes): Found | undefined {
    const found: Found = {};
    const { left, right } = this;
    let at = 0;
    for (let index = 0; index < left.length; index++) {
      const piece = left[index] as Piece;
      const end = this.endOf(piece, left[index + 1], line, at);
      if (end < 0) return undefined;
      if (typeof piece === "object") {
        const value = line.slice(at, end);
        if (piece.isWord && value.trimEnd().includes(" ")) return undefined;
        keep(found, piece, value);
      }
      at = end;
    }
    return right.length === 0 || this.readRight(line.slice(at), found) ? found : undefined;
  }

  /** -1 if the piece does not stand there. */
  private endOf(piece: Piece, next: Piece | undefined, line: Bytes, at: number): number {
    if (typeof piece === "string") return line.startsWith(piece, at) ? at + piece.length : -1;
    if (piece.shape === undefined) return typeof next === "string" ? line.indexOf(next, at) : line.length;
    piece.shape.lastIndex = at;
    return piece.shape.test(line) ? piece.shape.lastIndex : -1;
  }

  private readRight(rest: Bytes, found: Found): boolean {
    const { right } = this;
    let end = rest.length;
    for (let index = right.length - 1; index > 0; index--) {
      const piece = right[index] as Piece;
      const before = right[index - 1] as Piece;
      if (typeof piece === "string") {
        if (!rest.endsWith(piece, end)) return false;
        end -= piece.length;
      } else if (typeof before === "string") {
        const start = this.startOf(piece, before, rest.slice(0, end));
        if (start < 0) return false;
        keep(found, piece, rest.slice(start, end));
        end = start;
      }
    }
    keep(found, right[0] as Field, rest.slice(0, end));
    return true;
  }

  /** Where the field begins that ends the text, or -1. A time can hold the constant that stands before it. */
  private startOf(field: Field, before: string, text: Bytes): number {
    let at = text.length;
    for (let tries = 0; tries < 4; tries++) {
      at = text.lastIndexOf(before, at - 1);
      if (at < 0) break;
      if (this.endOf(field, undefined, text, at + before.length) === text.length) return at + before.length;
    }
    return -1;
  }
}
