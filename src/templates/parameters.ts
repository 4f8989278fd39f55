import * as p from "../module/parameters.js";
import { DATE_FORMAT_NAMES } from "./dates.js";

/** The parameters of template(). */
export const templateParameters = {
  name: p.text({ required: true, help: "The name by which actions use it." }),
  type: p.choice("string", "list", "subtree", "plugin")({ required: true, help: "How the content is given." }),
  string: p.bytes({ help: "For type string: text with %property% references." }),
  subtree: p.bytes({ help: "For type subtree: the variable to write as JSON." }),
  plugin: p.text({ help: "For type plugin: the name of a built-in format." }),
  "option.sql": p.flag({ default: false, help: "Puts a backslash before each ' and \\ in properties, for MySQL." }),
  "option.stdsql": p.flag({ default: false, help: "Doubles each ' in properties, for standard SQL." }),
  "option.json": p.flag({ default: false, help: 'Puts a backslash before each " and \\ in properties.' }),
  "option.jsonf": p.flag({ default: false, help: "Writes the parts as the members of a JSON object, on one line." }),
  "option.jsonftree": p.flag({ default: false, help: "As option.jsonf, with nested objects for dotted names." }),
  "option.caseSensitive": p.flag({ default: false, help: "Keeps the letter case of variable names." }),
} satisfies p.Parameters;

/** The parameters of property() in a list template. */
export const propertyParameters = {
  name: p.bytes({ required: true, help: "The property or variable." }),
  outName: p.bytes({ help: "The name of the JSON field; by default the property's." }),
  dateFormat: p.choice(...DATE_FORMAT_NAMES)({ help: "The form or part of a time." }),
  "date.inUTC": p.flag({ default: false, help: "Converts a time to UTC." }),
  "field.number": p.integer({ help: "Takes this field, counting from 1." }),
  "field.delimiter": p.integer({ default: 9, max: 255, help: "The decimal code of the byte between fields." }),
  "regex.expression": p.bytes({ help: "Takes what this POSIX regular expression matches." }),
  "regex.type": p.choice("BRE", "ERE")({ default: "BRE", help: "Basic or extended syntax." }),
  "regex.match": p.integer({ default: 0, help: "Which match to take, counting from 0." }),
  "regex.subMatch": p.integer({ default: 0, help: "Which group to take; 0 is the whole match." }),
  "regex.noMatchMode": p.choice(
    "DFLT",
    "BLANK",
    "ZERO",
    "FIELD",
  )({ default: "DFLT", help: "Without a match: **NO MATCH**, nothing, 0 or the whole value." }),
  "position.from": p.integer({ help: "The first byte to take, counting from 1." }),
  "position.to": p.integer({ min: -(2 ** 31), help: "The last byte to take; -N leaves out the last N." }),
  "position.relativeToEnd": p.flag({ default: false, help: "Counts both positions from the end." }),
  fixedWidth: p.flag({ default: false, help: "Pads with spaces up to position.to." }),
  spIfNo1stSp: p.flag({ default: false, help: "Gives only a space, and only if the value does not begin with one." }),
  caseConversion: p.choice("lower", "upper")({ help: "Changes the case of ASCII letters." }),
  controlCharacters: p.choice(
    "escape",
    "escape-octal",
    "space",
    "drop",
  )({ help: "Writes them in decimal as #010, in octal as #012, as spaces, or not at all." }),
  securePath: p.choice("drop", "replace")({ help: "Drops slashes or turns them into _, and defuses . and .." }),
  dropLastLf: p.flag({ default: false, help: "Drops one final line feed." }),
  compressSpace: p.flag({ default: false, help: "Turns each run of spaces into one." }),
  format: p.choice("csv", "json", "jsonf", "jsonr", "jsonfr")({ help: "Quotes or escapes the value." }),
  dataType: p.choice("string", "number", "auto", "bool")({ default: "string", help: "The type of a JSON field." }),
  omitIfZero: p.flag({ default: false, help: 'Leaves out a JSON field with dataType="number" whose value is 0.' }),
  onEmpty: p.choice("keep", "skip", "null")({ default: "keep", help: "What becomes of an empty JSON field." }),
  mandatory: p.noEffect("Only omjournal takes named values, and it never gets a variable that is not set."),
} satisfies p.Parameters;

/** The parameters of constant() in a list template. */
export const constantParameters = {
  value: p.bytes({ required: true, help: "The text." }),
  outName: p.bytes({ help: "The name of the JSON field." }),
  format: p.choice("jsonf")({ help: "Writes the text as a JSON field." }),
} satisfies p.Parameters;
