/** A template as named values: the properties and named constants of a list, or the members of a subtree. */
import type { Bytes } from "../message/bytes.js";
import { JsonObject } from "../message/json.js";
import { parseJson, textOfJson } from "../message/json-text.js";
import type { Message } from "../message/message.js";
import type { Field } from "../module/context.js";
import type { TemplatePart } from "./model.js";
import { isJsonField, jsonNameOf } from "./value-code.js";

type Compile = (part: TemplatePart) => (message: Message) => Bytes;

function readerOfPart(part: TemplatePart, isAlone: boolean, compile: Compile): (message: Message) => Field[] {
  if (part.kind !== "property") {
    const fields: Field[] = part.kind === "constant" && part.outName ? [[part.outName, part.text]] : [];
    return () => fields;
  }
  const name = jsonNameOf(part, true);
  const read = compile(isJsonField(part) ? { ...part, format: undefined } : part);
  if (!/^\$?[!./]/.test(part.name)) return (message) => [[name, read(message)]];
  const isSubtree = isAlone && part.outName === undefined;
  return (message) => {
    const text = read(message);
    const tree = isSubtree ? parseJson(text) : undefined;
    if (tree instanceof JsonObject) return Array.from(tree.entries(), ([key, value]) => [key, textOfJson(value)]);
    return text === "" ? [] : [[name, text]];
  };
}

/** A variable that is not set gives no field. */
export function readerOfFields(parts: readonly TemplatePart[], compile: Compile): (message: Message) => Field[] {
  const readers = parts.map((part) => readerOfPart(part, parts.length === 1, compile));
  return (message) => readers.flatMap((read) => read(message));
}
