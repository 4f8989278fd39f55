/**
 * Paths in variable trees. Trees are copied on write, so each change gives the root to keep:
 * `message.variables = setVariable(message.variables, path, value, ignoreCase)`.
 * A value that was read from a tree must go through `shared` before it is stored in a second place.
 */
import { asBytes, type Bytes } from "./bytes.js";
import { JsonObject, type JsonValue } from "./json.js";

interface Step {
  readonly key: Bytes;
  /** For a key such as `tags[1]`. Only reading looks into arrays; to a change, it is a key like any other. */
  readonly element: { readonly key: Bytes; readonly index: number } | undefined;
}

export interface VariablePath {
  /** `$!` belongs to the message, `$.` is local to the rules, and `$/` is global. */
  readonly root: "!" | "." | "/";
  /** None for the whole tree. */
  readonly steps: readonly Step[];
}

type Tree = JsonObject | undefined;

/** Takes `$!a!b`, `$.a` or `$/a`, with or without the dollar sign. Undefined for any other name. */
export function parseVariablePath(name: string): VariablePath | undefined {
  const match = /^\$?([!./])(.*)$/s.exec(name);
  if (match === null) return undefined;
  const keys = match[2] ? match[2].split("!") : [];
  const steps = keys.filter((key, index) => key !== "" || index === keys.length - 1).map(stepOf);
  return { root: match[1] as VariablePath["root"], steps };
}

function stepOf(key: string): Step {
  const match = /^([^[]+)\[(\d+)\]$/.exec(key);
  return { key: asBytes(key), element: match ? { key: asBytes(match[1] ?? ""), index: Number(match[2]) } : undefined };
}

export function getVariable(tree: Tree, { steps }: VariablePath, ignoreCase: boolean): JsonValue | undefined {
  let value: JsonValue | undefined = tree;
  for (let depth = 0; depth < steps.length; depth++) {
    if (!(value instanceof JsonObject)) return undefined;
    const { key, element } = steps[depth] as Step;
    const array: JsonValue | undefined = element && value.get(element.key, ignoreCase);
    value = element !== undefined && Array.isArray(array) ? array[element.index] : value.get(key, ignoreCase);
  }
  return value;
}

export function shared<Value extends JsonValue | undefined>(value: Value): Value {
  if (value instanceof JsonObject) value.share();
  return value;
}

/** Adds the members of an object at the top of a tree, in place of those of the same name. */
export function mergeVariables(tree: Tree, members: JsonObject, ignoreCase: boolean): JsonObject {
  if (tree === undefined) return members;
  const root = tree.writable();
  for (const [key, value] of members.entries()) root.set(key, shared(value), ignoreCase);
  return root;
}

/** Makes the objects on the way writable, and creates those that are missing. Undefined if a leaf is in the way. */
function parentOf(root: JsonObject, steps: readonly Step[], ignoreCase: boolean): Tree {
  let parent = root;
  for (let depth = 0; depth < steps.length - 1; depth++) {
    const { key } = steps[depth] as Step;
    const present = parent.get(key, ignoreCase) ?? undefined;
    if (present !== undefined && !(present instanceof JsonObject)) return undefined;
    const child = present?.writable() ?? new JsonObject();
    if (child !== present) parent.set(key, child, ignoreCase);
    parent = child;
  }
  return parent;
}

function assign(tree: Tree, { steps }: VariablePath, value: JsonValue, ignoreCase: boolean, replaces: boolean): Tree {
  // Sharing here also keeps a tree that is stored inside itself from becoming a cycle.
  shared(value);
  const last = steps[steps.length - 1];
  if (last === undefined) return value instanceof JsonObject ? mergeVariables(tree, value, ignoreCase) : tree;
  const root = tree?.writable() ?? new JsonObject();
  const parent = parentOf(root, steps, ignoreCase);
  const present = replaces ? undefined : (parent?.get(last.key, ignoreCase) ?? undefined);
  if (present !== undefined && value instanceof JsonObject) return mergeVariables(root, value, ignoreCase);
  if (!(present instanceof JsonObject)) parent?.set(last.key, value, ignoreCase);
  return root;
}

/**
 * `set`, as rsyslog's manual has it: an object is not overwritten, and an object that is given to a variable which
 * has a value is merged into the top of the tree.
 */
export function setVariable(tree: Tree, path: VariablePath, value: JsonValue, ignoreCase: boolean): Tree {
  return assign(tree, path, value, ignoreCase, false);
}

/** `reset`: replaces whatever the variable held. */
export function resetVariable(tree: Tree, path: VariablePath, value: JsonValue, ignoreCase: boolean): Tree {
  return assign(tree, path, value, ignoreCase, true);
}

export function unsetVariable(tree: Tree, path: VariablePath, ignoreCase: boolean): Tree {
  const last = path.steps[path.steps.length - 1];
  if (tree === undefined || last === undefined) return undefined;
  if (getVariable(tree, path, ignoreCase) === undefined) return tree;
  const root = tree.writable();
  parentOf(root, path.steps, ignoreCase)?.delete(last.key, ignoreCase);
  return root;
}
