/**
 * Configs that are legal, and cannot do what their author meant. Only `check` looks for these, and only in a config
 * without errors, as a part that is left out would make the rest look wrong. What it says must be certain.
 */
import type { Diagnostic } from "../../support/diagnostic.js";
import type { Config } from "../model.js";
import { deadEnds, loops, portConflicts } from "./routes.js";
import { unsetVariables } from "./variables.js";

export function findSlips(config: Config): Diagnostic[] {
  const slips = [...deadEnds(config), ...loops(config), ...portConflicts(config), ...unsetVariables(config)];
  return slips.map((slip) => ({ severity: "warning", ...slip }));
}
