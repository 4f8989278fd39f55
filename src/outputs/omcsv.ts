import { asBytes, type Bytes, encodeUtf8, toBuffer } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import { getVariable, parseVariablePath, type VariablePath } from "../message/variables.js";
import type { RenderingContext } from "../module/context.js";
import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { csvRow } from "../support/csv.js";
import { didYouMean } from "../support/suggest.js";
import { PROPERTY_NAMES, resolveProperty } from "../templates/properties.js";
import { checkFileValues, createFileOutput, describeFile, fileNeeds, fileParameters } from "./files/parameters.js";

const BYTE_ORDER_MARK = "\xef\xbb\xbf";

const isBare = (field: string): boolean => !/^[$!./]/.test(field);

/** A bare name is a `$!` variable; in a message that lacks that variable, it is the property of that name, if any. */
function readerOf(field: string, context: RenderingContext): (message: Message) => Bytes {
  if (!isBare(field)) return context.property(field);
  const variable = context.property(`$!${field}`);
  if (resolveProperty(field) === undefined) return variable;
  const property = context.property(field);
  const path = parseVariablePath(`$!${field}`) as VariablePath;
  const ignoreCase = !context.globals["variables.caseSensitive"];
  return (message) => (getVariable(message.variables, path, ignoreCase) === undefined ? property : variable)(message);
}

export default defineOutput({
  name: "omcsv",
  help: "Appends a row for each message to a CSV file, under a header.",
  parameters: {
    ...fileParameters(false),
    fields: p.list({ required: true, help: 'The columns: variables such as "number" or "$!number", and properties.' }),
    titles: p.list({ help: "The text of the header, one for each field. Unless set, the fields' names." }),
    header: p.flag({ default: true, help: "Starts each new or empty file with the titles." }),
    delimiter: p.character({ default: asBytes(","), help: "Stands between the cells." }),
    quoteAll: p.flag({ default: false, help: "Quotes every cell, not only those that need it." }),
    bom: p.flag({ default: false, help: "Starts each file with a byte order mark, by which Excel knows UTF-8." }),
  },
  *check(values) {
    const { fields, titles, delimiter } = values;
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
  create(values, _, context) {
    const { fields, titles = fields.map((field) => field.replace(/^\$?[!./]?(?=[^!./])/, "")) } = values;
    const readers = fields.map((field) => readerOf(field, context));
    const cellsOf = (message: Message): Bytes[] => readers.map((read) => read(message));
    const start = (values.bom ? BYTE_ORDER_MARK : "") + (values.header ? csvRow(titles.map(encodeUtf8), values) : "");
    const header = start === "" ? undefined : toBuffer(asBytes(start));
    return createFileOutput(values, { render: (message) => csvRow(cellsOf(message), values), header }, context);
  },
});
