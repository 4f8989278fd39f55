/** Tells the time and the fields of the lines of one file. An archive may be older than the config, so each format is tried. */
import { asBytes, type Bytes } from "../message/bytes.js";
import { builtInTemplate } from "../templates/built-in.js";
import type { TemplateDefinition } from "../templates/model.js";
import { isJsonField } from "../templates/value-code.js";
import { Clock } from "./clock.js";
import { JsonFormat } from "./json-format.js";
import type { Fields, LogFile } from "./model.js";
import { type Found, fieldsOf, slotOf, timeOf } from "./slots.js";
import { TextFormat } from "./text-format.js";

interface Format {
  readonly name: string;
  read(line: Bytes): Found | undefined;
  /** The kind of time with which its lines begin, if they do. Such a time is read without the rest of the line. */
  readonly opensWith?: "iso" | "bsd" | undefined;
}

const BUILT_IN = ["File", "TraditionalFile", "SyslogProtocol23", "Forward", "TraditionalForward"];
const TIME_ANYWHERE = /^.{0,200}?(\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?:Z| ?[-+]\d\d:?\d\d\b)?)/s;

/** For CSV, XML and the logs of other programs. */
const ANY_TIME: Format = {
  name: "any",
  read(line) {
    const time = TIME_ANYWHERE.exec(line)?.[1];
    return time === undefined ? undefined : { time: asBytes(time) };
  },
};

const compiled = new Map<string, Format>();

function compile(definition: TemplateDefinition): Format {
  const { name, parts } = definition;
  const [first] = parts;
  const isJson = parts.some((part) => part.kind === "property" && isJsonField(part));
  const reader = isJson ? new JsonFormat(definition) : new TextFormat(definition);
  const isPlainTime =
    !isJson && first?.kind === "property" && !first.format && !first.positions && slotOf(first).role === "time";
  const hasSubseconds = parts.some((part) => part.kind === "property" && part.dateFormat === "subseconds");
  const kind = isPlainTime && !hasSubseconds ? (first.dateFormat ?? "rfc3164") : undefined;
  const opensWith = kind === "rfc3339" ? "iso" : kind === "rfc3164" ? "bsd" : undefined;
  return { name, read: (line) => reader.read(line), opensWith };
}

function formatOf(definition: TemplateDefinition): Format {
  const format = compiled.get(definition.name) ?? compile(definition);
  compiled.set(definition.name, format);
  return format;
}

let usual: Format[] | undefined;

function usualFormats(): Format[] {
  const json = new JsonFormat();
  usual ??= [
    ...BUILT_IN.map((name) => formatOf(builtInTemplate(`RSYSLOG_${name}Format`) as TemplateDefinition)),
    { name: "json", read: (line) => json.read(line) },
  ];
  return usual;
}

export class LineReader {
  /**
   * Two files with the same format name write a message as the same line. Undefined if the sample is in several formats
   * or none.
   */
  readonly formatName: string | undefined;
  private readonly formats: readonly Format[];
  private readonly clock: Clock;

  constructor(
    private readonly file: LogFile,
    sample: readonly Bytes[],
    writtenAt: number,
  ) {
    this.clock = new Clock(writtenAt);
    const own = file.templates.map(formatOf);
    const all = [...new Set([...own, ...usualFormats()])];
    const fitting = new Set(sample.flatMap((line) => all.find((format) => this.hasTime(format, line)) ?? []));
    const isForeign =
      fitting.size === 0 && sample.filter((line) => this.hasTime(ANY_TIME, line)).length * 2 >= sample.length;
    // A format that the sample does not show comes last, as it could take a line of the others for its own.
    const likely = all.filter((format) => fitting.has(format));
    this.formats = isForeign && sample.length > 0 ? [...own, ANY_TIME] : [...new Set([...likely, ...all])];
    this.formatName = likely.length === 1 ? likely[0]?.name : undefined;
  }

  /** NaN for a line that holds none. */
  timeOf(line: Bytes): number {
    for (const format of this.formats) {
      const { opensWith } = format;
      const time =
        opensWith === "iso" ? this.clock.iso(line, 0) : opensWith ? this.clock.bsd(line, 0) : this.timeIn(format, line);
      if (!Number.isNaN(time)) return time;
    }
    return Number.NaN;
  }

  fieldsOf(line: Bytes): Fields {
    const known = this.file.fields;
    for (const format of this.formats) {
      const found = format.read(line);
      if (found === undefined) continue;
      const fields = fieldsOf(found);
      fields.host ??= known.host;
      fields.program ??= known.program;
      fields.severity ??= known.severity;
      return fields;
    }
    return known;
  }

  private timeIn(format: Format, line: Bytes): number {
    const found = format.read(line);
    return found === undefined ? Number.NaN : timeOf(found, this.clock);
  }

  private hasTime(format: Format, line: Bytes): boolean {
    return !Number.isNaN(this.timeIn(format, line));
  }
}
