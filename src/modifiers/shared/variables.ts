/** For modifiers that store their result in a variable. */
import { encodeUtf8 } from "../../message/bytes.js";
import { JsonObject, type JsonValue } from "../../message/json.js";
import { lasting } from "../../message/lasting.js";
import { Flag, type Message } from "../../message/message.js";
import {
  getVariable,
  mergeVariables,
  parseVariablePath,
  resetVariable,
  setVariable,
  type VariablePath,
} from "../../message/variables.js";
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
export function storeIn(
  name: string,
  { globals, state }: Environment,
  assign = setVariable,
): (message: Message, value: JsonValue) => void {
  const path = parseVariablePath(encodeUtf8(name)) as VariablePath;
  const ignoreCase = !globals["variables.caseSensitive"];
  return (message, value) => {
    if (path.root === "!") message.variables = assign(message.variables, path, value, ignoreCase);
    else if (path.root === ".") message.locals = assign(message.locals, path, value, ignoreCase);
    else if (!(value instanceof JsonObject) || (state.variables?.size ?? 0) < MAX_GLOBALS) {
      state.variables = assign(state.variables, path, lasting(value), ignoreCase);
    }
  };
}

/** Undefined if the variable is not set. */
export function readFrom(name: string, { globals, state }: Environment): (message: Message) => JsonValue | undefined {
  const path = parseVariablePath(encodeUtf8(name)) as VariablePath;
  const ignoreCase = !globals["variables.caseSensitive"];
  return ({ variables, locals }) =>
    getVariable(path.root === "!" ? variables : path.root === "." ? locals : state.variables, path, ignoreCase);
}

/** Adds members to the object that a variable holds. Any other value is replaced. */
export function mergeIn(name: string, environment: Environment): (message: Message, members: JsonObject) => void {
  return storeIn(name, environment, (tree, path, members, ignoreCase) => {
    const present = path.steps.length > 0 ? getVariable(tree, path, ignoreCase) : undefined;
    const merged =
      present instanceof JsonObject ? mergeVariables(present.share(), members as JsonObject, ignoreCase) : members;
    return resetVariable(tree, path, merged, ignoreCase);
  });
}

/** Sets the property `parsesuccess`. */
export function setParseSuccess(message: Message, succeeded: boolean): void {
  message.flags = succeeded ? message.flags | Flag.parsed : message.flags & ~Flag.parsed;
}
