/** How `logweir search` prints its lines, its progress and its complaints. */
import { asBytes, type Bytes, decodeUtf8, encodeUtf8, toBuffer } from "../message/bytes.js";
import { SEVERITY_NAMES } from "../message/priority.js";
import { localTimestamp } from "../message/time.js";
import { compileGrep } from "../regex/grep.js";
import type { Line } from "../search/line.js";
import { type Query, type Reporter, SECOND } from "../search/model.js";
import { quoteRegExp } from "../support/regexp.js";
import { colorBySeverity, defuseControls, printableJson } from "../support/terminal.js";
import { monotonicMs } from "../support/timing.js";

const FIRST_PROGRESS_MS = 700;
const PROGRESS_EVERY_MS = 200;
const CLEAR_LINE = "\r\x1b[K";
const [MARK, UNMARK] = ["\x1b[7m", "\x1b[27m"];
const MAX_GREP_MARKS = 8;
/** A longer string is slow to make and to free. */
const WRITE_BYTES = 1 << 16;

export interface Style {
  readonly json: boolean;
  readonly colors: boolean;
  /** Control bytes are spelled out. */
  readonly isTerminal: boolean;
}

function asJson({ source, text, time, hasTime, isMatch, fields }: Line): Bytes {
  const decoded = (value: Bytes | undefined): string | undefined => value && decodeUtf8(value);
  const seconds = Math.floor(time / SECOND);
  const record = {
    time: hasTime ? localTimestamp(seconds, time - seconds * SECOND).rfc3339 : undefined,
    hostname: decoded(fields.host),
    programname: decoded(fields.program),
    severity: SEVERITY_NAMES[fields.severity ?? -1],
    msg: decoded(fields.text),
    file: source.name,
    line: decodeUtf8(text),
    context: isMatch ? undefined : true,
  };
  return encodeUtf8(printableJson(JSON.stringify(record)));
}

function markerOf({ words, grep, ignoreCase = false }: Query): (line: Bytes) => Bytes {
  const regex = grep === undefined ? undefined : compileGrep(grep, { ignoreCase });
  return (line) => {
    const found = Array.from({ length: regex ? MAX_GREP_MARKS : 0 }, (_, index) => regex?.extract(line, index, 0));
    const texts = [...words, ...found.map((text) => text && decodeUtf8(text))].flatMap((text) => text || []);
    if (texts.length === 0) return line;
    const wanted = new RegExp(
      texts
        .sort((one, other) => other.length - one.length)
        .map(quoteRegExp)
        .join("|"),
      "giu",
    );
    return encodeUtf8(decodeUtf8(line).replace(wanted, `${MARK}$&${UNMARK}`));
  };
}

export class SearchOutput implements Reporter {
  matches = 0;
  faults = 0;
  private hasPrinted = false;
  private showsProgress = false;
  private nextProgressMs = monotonicMs() + FIRST_PROGRESS_MS;
  private readonly mark: (line: Bytes) => Bytes;

  constructor(
    query: Query,
    private readonly style: Style,
  ) {
    this.mark = markerOf(query);
  }

  readonly note = (text: string): void => {
    this.clearProgress();
    process.stderr.write(`logweir: ${decodeUtf8(defuseControls(encodeUtf8(text)))}\n`);
  };

  readonly fault = (text: string): void => {
    this.faults++;
    this.note(text);
  };

  readonly progress = (doneBytes: number, allBytes: number): void => {
    if (!process.stderr.isTTY || monotonicMs() < this.nextProgressMs) return;
    this.nextProgressMs = monotonicMs() + PROGRESS_EVERY_MS;
    this.showsProgress = true;
    const share = `${Math.min(99, Math.floor((100 * doneBytes) / allBytes))}% of ${Math.ceil(allBytes / 2 ** 20)} MiB`;
    process.stderr.write(`${CLEAR_LINE}${allBytes === 0 ? "opening the files" : `searching: ${share}`}`);
  };

  clearProgress(): void {
    if (this.showsProgress) process.stderr.write(CLEAR_LINE);
    this.showsProgress = false;
  }

  count(lines: readonly Line[]): void {
    for (const line of lines) if (line.isMatch) this.matches++;
  }

  async print(lines: readonly Line[]): Promise<void> {
    this.count(lines);
    const texts: string[] = [];
    let bytes = 0;
    for (const line of lines) {
      if (line.startsRun && this.hasPrinted && !this.style.json) texts.push("--");
      this.hasPrinted = true;
      const text = this.show(line);
      texts.push(text);
      bytes += text.length;
      if (bytes < WRITE_BYTES && line !== lines.at(-1)) continue;
      texts.push("");
      await this.write(asBytes(texts.splice(0).join("\n")));
      bytes = 0;
    }
  }

  write(text: Bytes): Promise<unknown> {
    this.clearProgress();
    return new Promise((resolve) => process.stdout.write(toBuffer(text), resolve));
  }

  private show(line: Line): Bytes {
    const { json, colors, isTerminal } = this.style;
    if (json) return asJson(line);
    if (!colors) return isTerminal ? defuseControls(line.text) : line.text;
    const text = defuseControls(line.text);
    return line.isMatch
      ? colorBySeverity(this.mark(text), line.fields.severity ?? -1)
      : asBytes(`\x1b[2m${text}\x1b[0m`);
  }
}
