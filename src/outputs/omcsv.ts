import { asBytes, BOM, type Bytes, EMPTY, encodeUtf8, toBuffer } from "../message/bytes.js";
import { CALL_FIELDS, CALL_VARIABLES } from "../message/call.js";
import type { Message } from "../message/message.js";
import { getVariable, parseVariablePath, type VariablePath } from "../message/variables.js";
import type { RenderingContext } from "../module/context.js";
import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { csvRow } from "../support/csv.js";
import { didYouMean } from "../support/suggest.js";
import { PROPERTY_NAMES, resolveProperty } from "../templates/properties.js";
import { checkFileValues, createFileOutput, describeFile, fileNeeds, fileParameters } from "./files/parameters.js";

const isBare = (field: string): boolean => !/^[$!./]/.test(field);

/** Whether a message has the variable, if only with an empty value. */
function hasVariable(name: string, { globals }: RenderingContext): (message: Message) => boolean {
  const path = parseVariablePath(name) as VariablePath;
  return (message) => getVariable(message.variables, path, !globals["variables.caseSensitive"]) !== undefined;
}

/** The variables and properties that a field may stand for, in the order in which `readerOf` tries them. */
function variablesFor(field: string): string[] {
  const name = encodeUtf8(field);
  if (!isBare(field) || resolveProperty(field) !== undefined) return [name];
  return [`$!${name}`, ...CALL_VARIABLES.filter((column) => column === `$!call!${name}`)];
}

/** A bare name is a `$!` variable. A message that lacks it gives the property or the field of a call of that name. */
function readerOf(field: string, context: RenderingContext): (message: Message) => Bytes {
  if (!isBare(field)) return context.property(field);
  const variable = context.property(`$!${field}`);
  const isOfCall = CALL_FIELDS.some((name) => name === field);
  if (!isOfCall && resolveProperty(field) === undefined) return variable;
  const other = context.property(isOfCall ? `$!call!${field}` : field);
  const isSet = hasVariable(`$!${field}`, context);
  return (message) => (isSet(message) ? variable : other)(message);
}

const parameters = {
  ...fileParameters(false),
  fields: p.list({
    help: 'The columns: variables such as "number" or "$!number", and properties. Unless set, those of $!call, and only calls get a row.',
  }),
  titles: p.list({ help: "The text of the header, one for each field. Unless set, the fields' names." }),
  header: p.flag({ default: true, help: "Starts each new or empty file with the titles." }),
  delimiter: p.character({ default: asBytes(","), help: "Stands between the cells." }),
  quoteAll: p.flag({ default: false, help: "Quotes every cell, not only those that need it." }),
  guardFormulas: p.flag({
    default: true,
    help: "Puts an apostrophe before a cell that a spreadsheet would take for a formula, such as +4930123.",
  }),
  bom: p.flag({ default: false, help: "Starts each file with a byte order mark, by which Excel knows UTF-8." }),
} satisfies p.Parameters;

/** What starts a new file, and the row of a message. Either may be empty. */
function formatOf(
  values: p.Values<typeof parameters>,
  context: RenderingContext,
): { start: Bytes; render: (message: Message) => Bytes } {
  const { fields = CALL_VARIABLES } = values;
  const titles =
    values.titles ?? values.fields?.map((field) => field.replace(/^\$?[!./]?(?=[^!./])/, "")) ?? CALL_FIELDS;
  const getsRow = values.fields ? () => true : hasVariable("$!call", context);
  const readers = fields.map((field) => readerOf(field, context));
  const cellsOf = (message: Message): Bytes[] => readers.map((read) => read(message));
  const start = (values.bom ? BOM : "") + (values.header ? csvRow(titles.map(encodeUtf8), values) : "");
  return { start: asBytes(start), render: (message) => (getsRow(message) ? csvRow(cellsOf(message), values) : EMPTY) };
}

export default defineOutput({
  name: "omcsv",
  help: "Appends a row for each message to a CSV file, under a header.",
  parameters,
  *check(values) {
    const { fields = CALL_VARIABLES, titles, delimiter } = values;
    yield* checkFileValues(values);
    if (fields.length === 0 || fields.includes("")) yield { parameter: "fields", message: "each field needs a name" };
    for (const field of fields.filter((one) => !isBare(one) && resolveProperty(one) === undefined)) {
      const hint = didYouMean(field, PROPERTY_NAMES);
      yield { parameter: "fields", message: `there is no property "${field}"${hint ? `; ${hint}` : ""}` };
    }
    if (titles && titles.length !== fields.length) {
      yield { parameter: "titles", message: `there are ${titles.length} titles for ${fields.length} fields` };
    }
    if (/["'\r\n]/.test(delimiter)) yield { parameter: "delimiter", message: "it cannot be a quote or a line end" };
  },
  needs: (values) => fileNeeds(values),
  describe: (values) => describeFile(values),
  templates: ({ dynaFile }) => ({ dynaFile }),
  reads: ({ fields }) => fields?.map(variablesFor) ?? [["$!call"]],
  preview(message, values, context) {
    const { start, render } = formatOf(values, context);
    const row = render(message);
    if (row === EMPTY) context.log.info("the message has no $!call, so omcsv writes no row");
    return row === EMPTY ? {} : { header: start || undefined, row };
  },
  create(values, _, context) {
    const { start, render } = formatOf(values, context);
    return createFileOutput(values, { render, header: start === EMPTY ? undefined : toBuffer(start) }, context);
  },
});
