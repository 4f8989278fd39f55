import { js } from "../../codegen/code.js";
import { type Bytes, decodeUtf8, detached, EMPTY } from "../../message/bytes.js";
import { JsonObject, type JsonValue } from "../../message/json.js";
import { parseJsonPrefix, textOfJson } from "../../message/json-text.js";
import type { Message } from "../../message/message.js";
import { parseVariablePath, shared, type VariablePath } from "../../message/variables.js";
import { assign } from "../assignment.js";
import { wholeInteger } from "../integers.js";
import type { Typed } from "../typed.js";
import type { Unit } from "../unit.js";
import { integerOf, type Value } from "../values.js";
import { type Call, plain, type RuleFunctions } from "./definition.js";

/** A computed name may be this many keys deep. */
const MAX_PATH_STEPS = 32;

/** A key of an object or an index of an array. A plain value is its own result. */
function getProperty(container: Value, key: Value, ignoreCase: boolean): Value {
  const name = textOfJson(key);
  if (container instanceof JsonObject) return name === "" ? container : container.get(name, ignoreCase);
  if (Array.isArray(container)) return container[Number(wholeInteger(name))];
  return typeof container === "string" || container === undefined || container === null
    ? container
    : integerOf(container);
}

function split(text: Bytes, separator: Bytes): readonly JsonValue[] {
  return separator === "" ? [] : (text.split(separator) as Bytes[]);
}

/** A new array with `first` at its end, or a new object with `second` under the key `first`. Otherwise null. */
function appendJson(ignoreCase: boolean, container: Value, first: Value, ...rest: Value[]): JsonValue {
  if (Array.isArray(container)) return [...container, shared(first ?? EMPTY)];
  if (!(container instanceof JsonObject) || rest.length === 0) return null;
  const member = shared(rest[0] ?? EMPTY);
  const copy = container.share().writable();
  copy.set(textOfJson(first), member, ignoreCase);
  return copy;
}

/** As in rsyslog, text may follow the value, and a bare number or word does not count. */
function readJson(text: Bytes, ignoreCase: boolean): JsonValue | undefined {
  const parsed = parseJsonPrefix(text, 0, { ignoreCase });
  return parsed === undefined || (parsed.end === text.length && /\w$/.test(text.slice(-1))) ? undefined : parsed.value;
}

function computedPath(name: Bytes): VariablePath | undefined {
  const path = parseVariablePath(detached(name));
  return path !== undefined && path.steps.length <= MAX_PATH_STEPS ? path : undefined;
}

function jsonParser({ run, environment: { state }, ignoreCase }: Unit) {
  return function parseJson(message: Message, text: Bytes, path: VariablePath | undefined): number {
    const parsed = readJson(text, ignoreCase);
    run.scriptError = parsed === undefined || path === undefined ? 1 : 0;
    if (parsed === undefined || path === undefined) return 1;
    const value = parsed ?? EMPTY;
    if (path.root === "!") message.variables = assign(run, message.variables, path, value, false, ignoreCase);
    else if (path.root === ".") message.locals = assign(run, message.locals, path, value, false, ignoreCase);
    // With a computed name, even plain values could pile up among the globals.
    else if (typeof parsed === "object" || run.fits(value, state.variables)) {
      state.variables = assign(run, state.variables, path, value, false, ignoreCase);
    }
    return 0;
  };
}

function compileParseJson(call: Call): Typed | undefined {
  const { unit, node } = call;
  unit.noteChange("parse_json() passes over text after the JSON here, and fails on it in 8.2608", node.span);
  const container = node.args[1];
  let path = unit.call(computedPath, call.text(1));
  if (container?.kind === "string") {
    const known = parseVariablePath(container.value);
    const message = `"${decodeUtf8(container.value)}" names no variable`;
    if (known === undefined) return unit.fail("not-a-variable", message, container.span, 'write it as "\\$!name"');
    path = unit.scope.bind(known, "path");
  }
  return { type: "integer", code: unit.call(jsonParser(unit), unit.message, call.text(0), path) };
}

function compileExists({ unit, node, args: [variable] }: Call): Typed | undefined {
  if (variable?.type === "value" && variable.property !== undefined) {
    return { type: "boolean", code: js`((${variable.code} ?? null) !== null)` };
  }
  return unit.fail("not-a-variable", "exists() takes a variable, such as $!name", node.span);
}

export const TREE_FUNCTIONS: RuleFunctions = {
  exists: { arity: [1, 1], compile: compileExists },
  parse_json: { arity: [2, 2], configOnly: true, compile: compileParseJson },
  split: plain(split, ["text", "text"], "value"),
  append_json: {
    arity: [2, 3],
    compile: (call) => ({
      type: "value",
      keepsNull: true,
      code: call.unit.call(appendJson, call.unit.ignoreCase, ...call.args.map((_, index) => call.value(index))),
    }),
  },
  get_property: {
    arity: [2, 2],
    compile: (call) => ({
      type: "value",
      code: call.unit.call(getProperty, call.value(0), call.value(1), call.unit.ignoreCase),
    }),
  },
};
