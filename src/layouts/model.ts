/** A layout as it was read from its file. It is plain data, because a reload compares it to see what changed. */
import type { Bytes } from "../message/bytes.js";

export const DATE_ORDERS = ["mdy", "dmy", "ymd"] as const;
export type DateOrder = (typeof DATE_ORDERS)[number];

export interface ColumnRange {
  /** From 0. */
  readonly start: number;
  /** Undefined for the rest of the line. */
  readonly end: number | undefined;
}

/** Where a field's text comes from. `line` and `index` count from 0. */
export type Source =
  | { readonly kind: "columns"; readonly line: number; readonly ranges: readonly ColumnRange[] }
  | { readonly kind: "csv"; readonly index: number }
  | { readonly kind: "group"; readonly group: number }
  | { readonly kind: "text"; readonly text: Bytes }
  | { readonly kind: "copy"; readonly field: string };

export interface Assignment {
  readonly field: string;
  readonly source: Source;
  /** What each character of a time or duration stands for, as in "hhmm". */
  readonly format: string | undefined;
}

export interface Condition {
  /** A field, or "line" for any line of the record. */
  readonly subject: string;
  readonly pattern: Bytes;
  /** With "and", the section above must have applied too. */
  readonly word: "when" | "unless" | "and";
}

export interface Section {
  readonly condition: Condition | undefined;
  readonly assignments: Assignment[];
}

/** docs/serial/pbx-layouts.md says what each means. Patterns are POSIX extended expressions. */
export interface LayoutSettings {
  title?: Bytes;
  note?: Bytes;
  login?: readonly Bytes[];
  password?: Bytes;
  calls?: Bytes;
  continues?: Bytes;
  lastLine?: Bytes;
  extensions?: Bytes;
  messageStart?: Bytes;
  messageEnd?: Bytes;
  delimiter?: Bytes;
  quotes?: boolean;
  dateOrder?: DateOrder;
  timezone?: string;
}

export interface Layout extends Readonly<LayoutSettings> {
  /** As the config names it. */
  readonly name: string;
  readonly sections: readonly Section[];
}

/** The fields that mean something to logweir. A layout may have others, for its own conditions. */
export const KNOWN_FIELDS = [
  ...["date", "start", "answer", "end", "duration", "ring", "direction", "extension", "number", "caller", "called"],
  ...["trunk", "account", "answered", "call", "today", "warning"],
];

/** Whether its records name two parties, and nothing tells which is the extension. */
export function lacksDirection({ sections, extensions }: Layout): boolean {
  const fields = sections.flatMap(({ assignments }) => assignments.map(({ field }) => field));
  return extensions === undefined && fields.includes("caller") && !fields.includes("direction");
}
