import type { Bytes } from "../message/bytes.js";

/** One config file, or the text of an include(text=), with line feeds for line ends and no byte-order mark. */
export interface Source {
  readonly name: string;
  readonly text: Bytes;
  /** The include statement that read it. */
  readonly includedAt?: Span | undefined;
}

/** Offsets into the source's text. */
export interface Span {
  readonly source: Source;
  readonly start: number;
  readonly end: number;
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
