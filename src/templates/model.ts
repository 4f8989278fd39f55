/** A template as plain data, whichever syntax it was written in. A reload compares these. */
import type { Bytes } from "../message/bytes.js";
import type { Template } from "../module/context.js";
import { ValueError } from "../module/parameters.js";
import { compilePosix } from "../regex/posix.js";
import { describeError } from "../support/errors.js";
import type { DateFormat } from "./dates.js";
import { PROPERTY_NAMES, resolveProperty } from "./properties.js";

export interface RegexExtraction {
  readonly pattern: Bytes;
  readonly syntax: "basic" | "extended";
  /** Both count from 0. */
  readonly match: number;
  readonly group: number;
  readonly noMatch: "DFLT" | "BLANK" | "ZERO" | "FIELD";
}

export interface FieldExtraction {
  readonly delimiter: Bytes;
  /** Counts from 1. */
  readonly number: number;
  /** A run of delimiters is one. */
  readonly mergesDelimiters: boolean;
}

export interface Positions {
  /** Counts from 1; 0 is the start too. */
  readonly from: number;
  /** Undefined for the end. Below 0, the number of bytes to leave out at the end. */
  readonly to: number | undefined;
  readonly fromEnd: boolean;
}

/** The options are listed in the order in which they apply. */
export interface PropertyPart {
  readonly kind: "property";
  readonly name: Bytes;
  readonly syntax?: "list" | "string";
  readonly inUtc?: boolean | undefined;
  readonly dateFormat?: DateFormat | undefined;
  readonly field?: FieldExtraction | undefined;
  readonly regex?: RegexExtraction | undefined;
  readonly positions?: Positions | undefined;
  readonly fixedWidth?: boolean | undefined;
  readonly spaceIfNoFirstSpace?: boolean | undefined;
  readonly letterCase?: "lower" | "upper" | undefined;
  readonly controlCharacters?: "escape" | "escape-octal" | "space" | "drop" | undefined;
  readonly securePath?: "drop" | "replace" | undefined;
  readonly dropLastLf?: boolean | undefined;
  readonly compressSpace?: boolean | undefined;
  readonly format?: "csv" | "json" | "jsonf" | "jsonr" | "jsonfr" | undefined;
  readonly outName?: Bytes | undefined;
  readonly dataType?: "string" | "number" | "auto" | "bool" | undefined;
  readonly omitIfZero?: boolean | undefined;
  readonly onEmpty?: "keep" | "skip" | "null" | undefined;
}

export interface ConstantPart {
  readonly kind: "constant";
  readonly text: Bytes;
  /** Its name for an output that takes named values. */
  readonly outName?: Bytes | undefined;
  /** Makes it a JSON field of this name. */
  readonly jsonName?: Bytes | undefined;
}

/** What only a built-in template can say. `writer` is a key of the table in writers.ts. */
export interface WriterPart {
  readonly kind: "writer";
  readonly writer: "separator" | "rfc3164" | "rfc5424" | "cee" | "ceeWithoutText" | "xml" | "gelf";
}

export type TemplatePart = PropertyPart | ConstantPart | WriterPart;

export interface TemplateDefinition {
  readonly name: string;
  readonly escaping: Template["escaping"];
  readonly parts: readonly TemplatePart[];
  /** option.jsonf or option.jsonftree: the parts are the members of an object. */
  readonly object?: "flat" | "tree" | undefined;
  /** Otherwise the names of variables are read in lower case. */
  readonly caseSensitive?: boolean | undefined;
}

/** Takes a fault that spoils one option only. As in rsyslog, it is an error, but the template still runs. */
export type Complain = (fault: ValueError) => void;

export function refuse(fault: ValueError): never {
  throw fault;
}

/** A ValueError whose message is a whole sentence, with the word for which "did you mean" looks. */
export class TemplateError extends ValueError {
  constructor(
    message: string,
    readonly word = "",
    candidates: readonly string[] = [],
  ) {
    super(message, candidates);
  }
}

/** Finds at load what would otherwise fail when the template is compiled. */
export function checked(part: PropertyPart): PropertyPart {
  if (resolveProperty(part.name) === undefined) {
    throw new TemplateError(`there is no property "${part.name}"`, part.name, PROPERTY_NAMES);
  }
  try {
    if (part.regex !== undefined) compilePosix(part.regex.pattern, { syntax: part.regex.syntax });
  } catch (error) {
    throw new TemplateError(`the regular expression for "${part.name}" is invalid: ${describeError(error)}`);
  }
  return part;
}
