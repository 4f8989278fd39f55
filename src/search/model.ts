/** What the parts of a search say to each other. Times are Unix microseconds, and paths and lines are bytes. */
import type { Bytes } from "../message/bytes.js";
import type { TemplateDefinition } from "../templates/model.js";

export const SECOND = 1_000_000;

/** How far a line may be out of order, and still be found by its time and printed in its place. */
export const SLACK = 300 * SECOND;

/** The file or files that one action writes. It is plain data, which the daemon can send to another process. */
export interface Target {
  /** An absolute path, or the template that gives the paths. */
  readonly name: Bytes | TemplateDefinition;
  readonly template: TemplateDefinition | undefined;
  /** A hexadecimal number, with a bit for each PRI that the selectors let through to it. */
  readonly priorities: string;
  /** The program's name may hold slashes. */
  readonly permitSlash: boolean;
}

export interface Query {
  readonly words: readonly string[];
  readonly grep?: string | undefined;
  readonly ignoreCase?: boolean | undefined;
  /** A line must have one of each list that is not empty. They may have wildcards. */
  readonly hosts: readonly string[];
  readonly programs: readonly string[];
  /** The least important severity that is wanted. */
  readonly severity?: number | undefined;
  /** Both ends are included. */
  readonly since?: number | undefined;
  readonly until?: number | undefined;
  /** How many lines of its own file to give before and after each match. */
  readonly context: number;
}

/** What a line, or the path of its file, tells about its message. */
export interface Fields {
  host?: Bytes | undefined;
  tag?: Bytes | undefined;
  program?: Bytes | undefined;
  severity?: number | undefined;
  text?: Bytes | undefined;
}

export interface LogFile {
  readonly path: Bytes;
  /** For an archive, the path of the file that it once was. Otherwise the file's own. */
  readonly family: Bytes;
  /** One message is never written to two files of one group, so equal lines in them are true repeats. */
  readonly group: string;
  /** The place of its action in the config. */
  readonly order: number;
  readonly templates: readonly TemplateDefinition[];
  readonly priorities: bigint;
  /** Its path may be a symbolic link. */
  readonly followsLink: boolean;
  /** What holds for all its lines. */
  readonly fields: Fields;
}

/** Hears of what a search could not do. The search goes on. */
export interface Reporter {
  /** A file or folder could not be read, or not to its end. */
  fault(text: string): void;
  /** The lines do not hold something that the query asks about. */
  note(text: string): void;
  readonly progress?: ((doneBytes: number, allBytes: number) => void) | undefined;
}

export const SILENT: Reporter = { fault: () => undefined, note: () => undefined };
