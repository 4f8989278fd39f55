/** Turns what a device sends to a terminal into the text that the terminal would show. */
import { asBytes, type Bytes } from "../message/bytes.js";
import type { Ending } from "./record.js";

/** The prompts of Cisco, Juniper, Huawei, HP, Dell and more(1). */
const PAGER =
  String.raw`<?-{2,4} ?\(?more(?: \d{1,3}%)?\)? ?-{2,4}>?` +
  String.raw`(?:\(\d{1,3}%\)| or \(q\)uit|, next page: Space, next line: Enter, quit: Control-C)?` +
  String.raw`|Press any key to continue \(Q to quit\)`;
const PAGER_ALONE = new RegExp(`^ *(?:${PAGER}) *$`, "i");
const PAGER_AT_EDGE = new RegExp(`^ {0,2}(?:${PAGER}) ?|(?:${PAGER}) *$`, "gi");
const MAX_PAGER_LENGTH = 80;

/** A control sequence, a string such as a window title, or a short escape. */
const ESCAPE =
  /\x1b(?:\[([0-?]{0,64})[ -/]{0,4}([@-~]?)|[\]PX^_][^\x07\x1b\n]{0,256}(?:\x07|\x1b\\)|[ -/]{0,4}[0-~]?)/y;
/** The beginning of any of them, at the end of a text. */
const UNFINISHED_ESCAPE = /\x1b(?:\[[0-?]{0,64}[ -/]{0,4}|[\]PX^_][^\x07\x1b\n]{0,256}\x1b?|[ -/]{0,4})$/;
/** What takes one column: a UTF-8 sequence, or else a byte. */
const CHARACTER = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|./sy;
const CONTROL = /[\0-\x1f\x7f]/;

/** The cursor cannot be moved past this column, or the end of a longer line: a few bytes never make a huge line. */
const SCREEN_WIDTH = 256;
const TAB_WIDTH = 8;

/** One row of a screen. */
class Row {
  private cells: string[] = [];
  private column = 0;

  get text(): string {
    return this.cells.join("");
  }

  print(character: string): void {
    while (this.cells.length < this.column) this.cells.push(" ");
    this.cells[this.column++] = character;
  }

  control(character: string): void {
    if (character === "\r") this.moveTo(0);
    else if (character === "\b") this.moveTo(this.column - 1);
    else if (character === "\t") this.column += this.column < SCREEN_WIDTH ? TAB_WIDTH - (this.column % TAB_WIDTH) : 1;
  }

  /** Colours change nothing here. A move to another row has ended the line, so a position is one on this row. */
  controlSequence(parameters: string, command: string): void {
    const [first = 0, second = 0] = parameters.split(";").map((digits) => Number(digits) || 0);
    const count = Math.min(first || 1, SCREEN_WIDTH);
    if (command === "C") this.moveTo(this.column + count);
    else if (command === "D") this.moveTo(this.column - (first || 1));
    else if (command === "G") this.moveTo((first || 1) - 1);
    else if (command === "K") this.erase(first);
    else if (command === "X") this.cells.fill(" ", this.column, this.column + count);
    else if (command === "P") this.cells.splice(this.column, count);
    else if (command === "@" && this.cells.length < SCREEN_WIDTH)
      this.cells.splice(this.column, 0, ..." ".repeat(count));
    else if (command === "H" || command === "f") this.moveTo((second || 1) - 1);
  }

  private erase(part: number): void {
    if (part === 1) this.cells.fill(" ", 0, this.column + 1);
    else this.cells.length = part === 0 ? Math.min(this.column, this.cells.length) : 0;
  }

  private moveTo(column: number): void {
    // Some pagers leave their prompt to be overwritten, and a short line would not cover it.
    if (column < this.column && this.cells.length <= MAX_PAGER_LENGTH && PAGER_ALONE.test(this.text)) {
      this.cells = [];
      this.column = 0;
    } else {
      this.column = Math.max(0, Math.min(column, Math.max(this.cells.length, SCREEN_WIDTH)));
    }
  }
}

function matchAt(pattern: RegExp, text: string, index: number): RegExpExecArray {
  pattern.lastIndex = index;
  return pattern.exec(text) as RegExpExecArray;
}

function draw(line: string): string {
  const row = new Row();
  for (let at = 0; at < line.length; ) {
    const [token, parameters, command] = matchAt(line[at] === "\x1b" ? ESCAPE : CHARACTER, line, at);
    at += token.length;
    if (command) row.controlSequence(parameters ?? "", command);
    else if (CONTROL.test(token)) row.control(token);
    else row.print(token);
  }
  return row.text;
}

function withoutTrailingBlanks(text: string): string {
  let end = text.length;
  while (text[end - 1] === " ") end--;
  return text.slice(0, end);
}

export class ConsoleCleaner {
  private unfinishedEscape = "";

  /** The next line begins in this column, from 1. */
  startAt(column: number): void {
    this.unfinishedEscape = `\x1b[${Math.min(column, SCREEN_WIDTH)}G`;
  }

  /** Silence or the size limit may cut a line in the middle of an escape, whose rest then comes with the next call. */
  clean(raw: Bytes, ended: Ending): Bytes {
    const text = this.unfinishedEscape + raw;
    this.unfinishedEscape = ended === "sequence" || ended === "close" ? "" : (UNFINISHED_ESCAPE.exec(text)?.[0] ?? "");
    const lines = text
      .slice(0, text.length - this.unfinishedEscape.length)
      .split("\n")
      .map((line) => {
        const bare = line.endsWith("\r") ? line.slice(0, -1) : line;
        const shown = (CONTROL.test(bare) ? draw(bare) : bare).replace(PAGER_AT_EDGE, "");
        return ended === "size" ? shown : withoutTrailingBlanks(shown);
      });
    return asBytes(lines.filter((line) => line !== "").join("\n"));
  }
}
