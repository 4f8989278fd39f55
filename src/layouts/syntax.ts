/** Reads the text of a layout file, which docs/serial/pbx-layouts.md describes. */
import { asBytes, type Bytes, decodeUtf8 } from "../message/bytes.js";
import * as p from "../module/parameters.js";
import { compilePosix } from "../regex/posix.js";
import { didYouMean } from "../support/suggest.js";
import { defuseControls } from "../support/terminal.js";
import { parseColumnRange, trimmed } from "./cutting.js";
import {
  type Assignment,
  type Condition,
  DATE_ORDERS,
  KNOWN_FIELDS,
  type Layout,
  type LayoutSettings,
  type Section,
  type Source,
} from "./model.js";
import { parseZoneName } from "./zones.js";

const MAX_QUOTED_BYTES = 60;
const VALUE_FORMS = 'columns 1-8, field 3, group 1, "text" or the name of a field above';
const [TIME_LETTERS, DURATION_LETTERS] = ["YMDhms", "hmst"];
const FORMAT_LETTERS = new Map([
  ...["date", "today", "start", "answer", "end"].map((field) => [field, TIME_LETTERS] as const),
  ...["duration", "ring"].map((field) => [field, DURATION_LETTERS] as const),
]);
const WORDS = new Map([
  ["direction", ["in", "out", "internal"]],
  ["answered", ["yes", "no"]],
  ["call", ["yes", "no"]],
]);

/** A mistake in a layout file. */
export class LayoutError extends Error {
  constructor(
    message: string,
    /** From 1. */
    readonly line?: number,
  ) {
    super(message);
  }
}

function shown(text: string): string {
  const head = text.length > MAX_QUOTED_BYTES ? `${text.slice(0, MAX_QUOTED_BYTES)}...` : text;
  return `"${decodeUtf8(defuseControls(asBytes(head)))}"`;
}

function hinted(problem: string, word: string, candidates: Iterable<string>): string {
  const hint = didYouMean(word, candidates);
  return hint === undefined ? problem : `${problem}; ${hint}`;
}

function pattern(text: Bytes): Bytes {
  compilePosix(text, { syntax: "extended" });
  return text;
}

function withEscapes(text: Bytes): Bytes {
  const letters: Readonly<Record<string, string>> = { r: "\r", n: "\n", t: "\t", "\\": "\\" };
  return asBytes(
    text.replace(/\\(?:x([\da-fA-F]{2})|(.?))/g, (all, hex?: string, letter = "") => {
      const byte = hex === undefined ? letters[letter] : String.fromCharCode(Number.parseInt(hex, 16));
      if (byte === undefined) throw new p.ValueError(`has the unknown escape ${shown(all)}; write one such as \\x02`);
      return byte;
    }),
  );
}

function chatTexts(text: Bytes): Bytes[] {
  const texts = text.slice(1, -1).split('", "');
  if (!/^".*"$/.test(text) || texts.length % 2 === 1) throw new p.ValueError('needs pairs such as "name:", "SMDR\\r"');
  return texts.map(withEscapes);
}

/** Quotes are optional, as people who know the config's syntax will write them. */
const unquoted = (text: Bytes): Bytes => (/^".+"$/.test(text) ? text.slice(1, -1) : text);
const required = { required: true, help: "" } as const;

const SETTINGS: { readonly [Name in keyof LayoutSettings]-?: (text: Bytes) => LayoutSettings[Name] } = {
  title: unquoted,
  note: unquoted,
  login: chatTexts,
  password: unquoted,
  calls: (text) => pattern(unquoted(text)),
  continues: (text) => pattern(unquoted(text)),
  lastLine: (text) => pattern(unquoted(text)),
  extensions: (text) => pattern(unquoted(text)),
  messageStart: (text) => withEscapes(unquoted(text)),
  messageEnd: (text) => withEscapes(unquoted(text)),
  delimiter: (text) => p.character(required).parse(withEscapes(unquoted(text))),
  quotes: (text) => p.parseFlag(unquoted(text)),
  dateOrder: (text) =>
    p
      .choice(...DATE_ORDERS)(required)
      .parse(unquoted(text)),
  timezone: (text) => parseZoneName(decodeUtf8(unquoted(text))),
};

class Parser {
  private readonly settings: LayoutSettings = {};
  private readonly sections: Section[] = [];
  /** The line on which each field is first set. */
  private readonly fields = new Map<string, number>();
  private readonly used = new Set(KNOWN_FIELDS);
  private groupCount = 0;
  private line = 0;

  parse(name: string, text: Bytes): Layout {
    for (const line of text.split("\n")) {
      this.line++;
      // Text that was copied from a web page has no-break spaces.
      this.statement(trimmed(asBytes(line.replaceAll("\xc2\xa0", " "))));
    }
    const { settings, sections, fields } = this;
    for (const [field, line] of fields) {
      if (this.used.has(field)) continue;
      throw new LayoutError(hinted(`"${field}" is no field of a call, and no line uses it`, field, KNOWN_FIELDS), line);
    }
    if (fields.size === 0) throw new LayoutError('it needs a line "[fields]", and below it the fields of a call');
    if (settings.calls === undefined && !fields.has("start") && !fields.has("end")) {
      throw new LayoutError('it needs the field "start" or "end", or the setting "calls", to tell calls from headers');
    }
    if (settings.calls === undefined && !["start", "answer", "duration"].some((field) => fields.has(field))) {
      throw new LayoutError('"end" needs the field "duration", to give the start of a call', fields.get("end"));
    }
    if (settings.lastLine && !settings.continues) throw new LayoutError('"lastLine" needs the setting "continues"');
    return { name, ...settings, sections };
  }

  private fail(problem: string): never {
    throw new LayoutError(problem, this.line);
  }

  /** Gives a ValueError, whose message lacks a subject, its subject and line. */
  private about<Value>(subject: string, read: () => Value): Value {
    try {
      return read();
    } catch (error) {
      if (error instanceof p.ValueError) this.fail(`${subject} ${error.message}`);
      throw error;
    }
  }

  private statement(text: Bytes): void {
    if (text === "" || /^[#;]/.test(text)) return;
    if (/[ \t][#;] [^"]*$/.test(text)) this.fail("a comment needs a line of its own; in a pattern, write [#] or [;]");
    if (text.startsWith("[")) {
      this.heading(text);
      return;
    }
    const [, name, value = ""] = /^([A-Za-z]\w*)[ \t]*=[ \t]*(.*)$/.exec(text) ?? [];
    if (name === undefined) this.fail(`expected NAME = VALUE or a heading in [ ], not ${shown(text)}`);
    if (value === "") this.fail(`"${name}" has no value`);
    if (/^\xe2\x80[\x98-\x9e]|^[\x91-\x94]/.test(value)) this.fail('the quotes are curly; write straight ones: "');
    const section = this.sections.at(-1);
    if (section) section.assignments.push(this.assignment(name.toLowerCase(), value, section));
    else this.setting(name, asBytes(value));
  }

  private setting(written: string, value: Bytes): void {
    const names = Object.keys(SETTINGS) as (keyof LayoutSettings)[];
    const name = names.find((one) => one.toLowerCase() === written.toLowerCase());
    if (KNOWN_FIELDS.includes(written.toLowerCase())) this.fail(`the field "${written}" belongs below "[fields]"`);
    if (name === undefined) this.fail(hinted(`there is no setting "${written}"`, written, names));
    if (name in this.settings) this.fail(`"${name}" is set twice`);
    Object.assign(this.settings, { [name]: this.about(name, () => SETTINGS[name](value)) });
  }

  private heading(text: Bytes): void {
    this.groupCount = 0;
    if (/^\[[ \t]*fields[ \t]*\]$/i.test(text)) {
      this.sections.push({ condition: undefined, assignments: [] });
      return;
    }
    const [, word, field, expression] =
      /^\[[ \t]*(when|unless|and)[ \t]+(\w+)[ \t]+matches[ \t]+(.+)\]$/i.exec(text) ?? [];
    if (word === undefined || field === undefined || expression === undefined) {
      this.fail(`expected [fields], [when FIELD matches PATTERN] or the same with unless or and, not ${shown(text)}`);
    }
    const subject = field.toLowerCase() === "line" ? "line" : this.use(field);
    const condition = {
      subject,
      pattern: unquoted(trimmed(asBytes(expression))),
      word: word.toLowerCase() as Condition["word"],
    };
    if (condition.word === "and" && !this.sections.at(-1)?.condition) this.fail("[and] needs a [when] above it");
    const { groupCount } = this.about("the pattern", () => compilePosix(condition.pattern, { syntax: "extended" }));
    if (condition.word !== "unless") this.groupCount = groupCount;
    this.sections.push({ condition, assignments: [] });
  }

  private use(written: string): string {
    const field = written.toLowerCase();
    if (!this.fields.has(field)) this.fail(hinted(`no line above sets "${written}"`, field, this.fields.keys()));
    this.used.add(field);
    return field;
  }

  private assignment(field: string, value: string, { assignments }: Section): Assignment {
    const setting = Object.keys(SETTINGS).find((name) => name.toLowerCase() === field);
    if (setting) this.fail(`the setting "${setting}" belongs above the first heading`);
    if (field === "line") this.fail('"line" stands for the lines of the record; give the field another name');
    if (assignments.some((other) => other.field === field)) this.fail(`"${field}" is set twice under one heading`);
    const [, origin = value, format] = /^([^"]*?[^ \t])[ \t]+as[ \t]+(.+)$/i.exec(value) ?? [];
    const source = this.about(`"${field}"`, () => this.source(origin));
    const words = WORDS.get(field);
    if (words && source.kind === "text" && ![...words, ""].includes(source.text)) {
      this.fail(`"${field}" must be one of ${words.join(", ")}`);
    }
    if (format !== undefined) this.checkFormat(field, format);
    if (!this.fields.has(field)) this.fields.set(field, this.line);
    return { field, source, format };
  }

  private checkFormat(field: string, format: string): void {
    const letters = FORMAT_LETTERS.get(field);
    if (letters === undefined) this.fail(`"${field}" is no time or duration, so it takes no format`);
    if (!new RegExp(`^[${letters}\\W]+$`).test(format)) {
      this.fail(
        `the format of "${field}" can have only the letters ${[...letters].join(" ")}, unlike ${shown(format)}`,
      );
    }
  }

  private source(text: string): Source {
    if (/^"(columns?|field|group) \d.*"$/i.test(text)) throw new p.ValueError(`needs ${text} without the quotes`);
    if (/^".*"$/.test(text)) return { kind: "text", text: asBytes(text.slice(1, -1)) };
    if (/^[A-Za-z]\w*$/.test(text)) return { kind: "copy", field: this.use(text) };
    const [, kind = "", digits] = /^(field|group)[ \t]+(\d+)$/i.exec(text) ?? [];
    const [, list, line = "1"] = /^columns?[ \t]+([-\d \t]+?)(?:[ \t]+of[ \t]+line[ \t]+(\d+))?$/i.exec(text) ?? [];
    const number = Number(digits ?? line);
    if (number < 1) throw new p.ValueError(`counts from 1, which ${shown(text)} does not`);
    if (/field/i.test(kind)) return { kind: "csv", index: number - 1 };
    if (/group/i.test(kind)) {
      if (number > this.groupCount) throw new p.ValueError(`needs group ${number} in a [when] pattern above it`);
      return { kind: "group", group: number };
    }
    const ranges = list?.split(/[ \t]+/).map(parseColumnRange);
    if (ranges?.every((range) => range !== undefined)) return { kind: "columns", line: number - 1, ranges };
    throw new p.ValueError(`needs a value such as ${VALUE_FORMS}, not ${shown(text)}`);
  }
}

/** Throws LayoutError. It runs while a config is read, as it may look up a time zone. */
export function parseLayout(name: string, text: Bytes): Layout {
  return new Parser().parse(name, text);
}
