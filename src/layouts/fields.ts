/** Applies the sections of a layout to a record, from top to bottom. A later value replaces an earlier one. */
import { asBytes, type Bytes, EMPTY } from "../message/bytes.js";
import { compilePosix } from "../regex/posix.js";
import { type Columns, columnsOf, csvFieldsOf, trimmed } from "./cutting.js";
import type { Layout, Source } from "./model.js";

export interface Field {
  readonly text: Bytes;
  readonly format: string | undefined;
}

/** A field that no section has set is absent. One that the record is too short for is empty. */
export type Fields = ReadonlyMap<string, Field>;

export function fieldCutter(layout: Layout): (lines: readonly Bytes[]) => Fields {
  const { delimiter = asBytes(","), quotes = true } = layout;
  const sections = layout.sections.map((section) => ({
    ...section,
    regex: section.condition && compilePosix(section.condition.pattern, { syntax: "extended" }),
  }));

  return (lines) => {
    const fields = new Map<string, Field>();
    const textOf = (field: string): Bytes => fields.get(field)?.text ?? EMPTY;
    const columns: Columns[] = [];
    let csv: readonly Bytes[] | undefined;

    const cut = (source: Exclude<Source, { kind: "group" }>): Bytes | undefined => {
      if (source.kind === "text") return source.text;
      if (source.kind === "copy") return textOf(source.field);
      if (source.kind === "csv") {
        const [first = EMPTY] = lines;
        csv ??= quotes ? csvFieldsOf(first, delimiter) : first.split(delimiter);
        return csv[source.index];
      }
      const line = lines[source.line];
      if (line === undefined) return undefined;
      columns[source.line] ??= columnsOf(line);
      return asBytes(source.ranges.map(columns[source.line] as Columns).join(""));
    };

    let applies = true;
    for (const { condition, regex, assignments } of sections) {
      const subjects = condition === undefined || condition.subject === "line" ? lines : [textOf(condition.subject)];
      const matched = subjects.find((subject) => regex?.test(subject));
      if (condition === undefined) applies = true;
      else if (condition.word === "unless") applies = matched === undefined;
      else applies = matched !== undefined && (condition.word === "when" || applies);
      if (!applies) continue;
      for (const { field, source, format } of assignments) {
        const text = source.kind === "group" ? regex?.extract(matched ?? EMPTY, 0, source.group) : cut(source);
        const inherited = source.kind === "copy" ? fields.get(source.field)?.format : undefined;
        fields.set(field, { text: trimmed(text ?? EMPTY), format: format ?? inherited });
      }
    }
    return fields;
  };
}
