import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { storeIn, variable } from "./shared/variables.js";

export default defineModifier({
  name: "mmsequence",
  help: "Stores a counter or a random number in a variable.",
  parameters: {
    mode: p.choice(
      "instance",
      "key",
      "random",
    )({ default: "instance", help: "A counter of this action's own, one that actions share by key, or chance." }),
    from: p.integer({ default: 0, help: "The least number." }),
    to: p.integer({ default: 2 ** 31 - 1, min: 1, help: "The first number that is too large; counters start again." }),
    step: p.integer({ default: 1, help: "What a counter adds. With 0, it is only read." }),
    key: p.text({ default: "", help: "The name of a shared counter." }),
    var: variable({ default: "$!mmsequence", help: "The variable that gets the number." }),
  },
  *check({ from, to }) {
    if (to <= from) yield { parameter: "to", message: "to must be greater than from" };
  },
  create({ mode, from, to, step, key, var: name }, _module, context) {
    const store = storeIn(name, context);
    if (mode === "random") return (message) => store(message, from + Math.floor(Math.random() * (to - from)));
    const newCounter = (): { last?: number } => ({});
    const counter = mode === "key" ? context.shared(`mmsequence ${key}`, newCounter) : newCounter();
    return (message) => {
      const next = (counter.last ?? to) + step;
      // A step of 0 reads a shared counter whatever this action's own range is.
      const inRange = counter.last !== undefined && (step === 0 || (next >= from && next < to));
      counter.last = inRange ? next : from;
      store(message, counter.last);
    };
  },
});
