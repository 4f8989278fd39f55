/** For modifiers that store their result in a variable. */
import { encodeUtf8 } from "../../message/bytes.js";
import { JsonObject, type JsonValue } from "../../message/json.js";
import { lasting } from "../../message/lasting.js";
import type { Message } from "../../message/message.js";
import { parseVariablePath, setVariable, type VariablePath } from "../../message/variables.js";
import type { Environment } from "../../module/context.js";
import { scalar, ValueError } from "../../module/parameters.js";

/** The most members that messages may gather at the top of the global variables. */
const MAX_GLOBALS = 10_000;

/** A parameter that names a variable, with or without the dollar sign. */
export const variable = scalar("variable", (name) => {
  if (parseVariablePath(name) === undefined) throw new ValueError('must name a variable, such as "$!name" or "$.name"');
  return name;
});

/** Stores as `set` does. */
export function storeIn(name: string, { globals, state }: Environment): (message: Message, value: JsonValue) => void {
  const path = parseVariablePath(encodeUtf8(name)) as VariablePath;
  const ignoreCase = !globals["variables.caseSensitive"];
  return (message, value) => {
    if (path.root === "!") message.variables = setVariable(message.variables, path, value, ignoreCase);
    else if (path.root === ".") message.locals = setVariable(message.locals, path, value, ignoreCase);
    else if (!(value instanceof JsonObject) || (state.variables?.size ?? 0) < MAX_GLOBALS) {
      state.variables = setVariable(state.variables, path, lasting(value), ignoreCase);
    }
  };
}
