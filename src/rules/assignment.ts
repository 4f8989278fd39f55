/** Storing values in the three trees, within the bounds of limits.ts. */
import { JsonObject, type JsonValue } from "../message/json.js";
import { lasting } from "../message/lasting.js";
import { resetVariable, setVariable, shared, type VariablePath } from "../message/variables.js";
import type { Run } from "./limits.js";
import type { Value } from "./values.js";

type Tree = JsonObject | undefined;

/** Gives the tree to keep. `replaces` is the difference between `reset` and `set`. */
export function assign(
  run: Run,
  tree: Tree,
  path: VariablePath,
  value: JsonValue,
  replaces: boolean,
  ignoreCase: boolean,
): Tree {
  const global = path.root === "/";
  // An object may be merged into the top of the tree, so the keys of every message could pile up among the globals.
  if (typeof value === "object" && !run.fits(value, global ? tree : undefined)) return tree;
  return (replaces ? resetVariable : setVariable)(tree, path, global ? lasting(value) : value, ignoreCase);
}

const NOTHING: readonly JsonValue[] = [];

/** What foreach visits: the members of an array, or those of an object as { key, value }. */
export function itemsOf(collection: Value): readonly JsonValue[] {
  if (Array.isArray(collection)) return collection;
  if (!(collection instanceof JsonObject)) return NOTHING;
  return [...collection.entries()].map(([key, value]) =>
    JsonObject.of([
      ["key", key],
      ["value", shared(value)],
    ]),
  );
}
