/** Keeps message text from breaking out of a record, a JSON document or a path. */
import { asBytes, type Bytes, validUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { RenderingContext } from "../../module/context.js";
import { describeError } from "../../support/errors.js";
import { ESCAPINGS, escapeJson, replacing, type Transform } from "../../templates/transforms.js";

const escapeControls = replacing(/[\0-\x1f]/, (found) => escapeJson(asBytes(found)));
const escapeLineEnds = replacing(/[\n\r]/, (found) => (found === "\n" ? "#012" : "#015"));

/** Renders records. With `asLines`, only the template's own text can begin a new line. */
export function recordRenderer(context: RenderingContext, name: string, asLines = false): (message: Message) => Bytes {
  const { escaping } = context.template(name);
  const own = ESCAPINGS[escaping];
  // option.json leaves control characters as they are, which JSON forbids.
  const added = escaping === "json" ? escapeControls : asLines ? escapeLineEnds : undefined;
  const both: Transform | undefined = added && own ? (value) => added(own(value)) : added;
  const { render } = context.template(name, { escape: both });
  return (message) => validUtf8(render(message));
}

/** Why a text is not one JSON value, or undefined if it is. */
export function jsonFault(text: Bytes): string | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    return `the record is not JSON: ${describeError(error)}`;
  }
}

const percentEscape = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;

/** For one part of a path, or a value in a query. */
export const escapeComponent = replacing(/[^\w.~-]/, percentEscape);
/** For a path of the config, which may have a query and escapes of its own. */
export const escapeUnprintable = replacing(/[^!-~]/, percentEscape);

/** Servers and proxies resolve these, so the request would go to another place. */
export function pathFault(path: string): string | undefined {
  return /^[^?]*\/\.\.?(?:[/?]|$)/.test(path) ? 'its path has "." or ".." in it' : undefined;
}
