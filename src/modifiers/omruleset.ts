import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";

/** The config turns each use into a `call`, so no action is ever made of it. */
export default defineModifier({
  name: "omruleset",
  help: "The legacy way to write `call`.",
  parameters: {
    ruleset: p.ruleset({ required: true, legacy: "ActionOmrulesetRulesetName", help: "The ruleset to call." }),
  },
  create() {
    throw new Error("it is a call, not an action");
  },
});
