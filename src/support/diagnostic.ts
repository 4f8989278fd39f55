import type { Bytes } from "../message/bytes.js";

/** One config file, or the text of an include(text=), with line feeds for line ends and no byte-order mark. */
export interface Source {
  readonly name: string;
  readonly text: Bytes;
  /** The include statement that read it. */
  readonly includedAt?: Span | undefined;
  /** For RainerScript in a value of a YAML file: that file, and where in it each offset lies. */
  readonly within?: { readonly source: Source; offsetOf(offset: number): number };
}

/** Offsets into the source's text. */
export interface Span {
  readonly source: Source;
  readonly start: number;
  readonly end: number;
}

/** The place as the file has it. */
export function inFile(span: Span): Span {
  const { within } = span.source;
  return within ? { source: within.source, start: within.offsetOf(span.start), end: within.offsetOf(span.end) } : span;
}

/** A problem in a config, as data. config/ renders them all in one place. */
export interface Diagnostic {
  /** A "note" is neither wrong nor doubtful: it lists a setting that has no effect here. */
  readonly severity: "error" | "warning" | "note";
  /** A stable kebab-case name for tools, such as "unknown-parameter". */
  readonly code: string;
  readonly message: string;
  readonly span?: Span | undefined;
  /** What to do about it, such as `did you mean "file"?`. */
  readonly hint?: string | undefined;
}

export type Report = (diagnostic: Diagnostic) => void;

export const CHANGED_IN_RSYSLOG = "changed-in-rsyslog";

/**
 * A note on a place where logweir keeps the result of rsyslog 8.2302, and 8.2608 gives another. Only `check` shows it.
 * Notes with the same message share one line there, so the message names no file, template or value.
 */
export function changedInRsyslog(message: string, span: Span | undefined, hint?: string): Diagnostic {
  return { severity: "note", code: CHANGED_IN_RSYSLOG, message, span, hint };
}
