import type { Bytes } from "../message/bytes.js";
import type { Fields } from "./model.js";
import type { Source } from "./source.js";

/** A line that a search has found, without its line feed. */
export class Line {
  /** Only with context lines: lines of its file were skipped before this one, so a separator is printed. */
  startsRun = false;
  private known: Fields | undefined = undefined;

  constructor(
    readonly source: Source,
    public text: Bytes,
    /** Its place in the order. A line that holds no time has that of its neighbours, or of its file. */
    readonly time: number,
    readonly hasTime: boolean,
    /** Otherwise it is context. */
    readonly isMatch: boolean,
    /** The first line of its message, if that is another. */
    readonly opening: Bytes | undefined,
  ) {}

  get fields(): Fields {
    const { source, opening, text } = this;
    this.known ??= opening === undefined ? source.reader.fieldsOf(text) : { ...source.reader.fieldsOf(opening), text };
    return this.known;
  }
}
