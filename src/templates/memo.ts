/**
 * For a template that gives the same few texts again and again, as the name of a dynamic file does. Joining, flattening
 * and hashing a new string for each message costs several times more than finding the old one by its short parts.
 */
import { type Code, joinCode, js } from "../codegen/code.js";
import { type Bytes, interned } from "../message/bytes.js";
import { joinTerms, type Term } from "./pieces.js";
import type { Site } from "./properties.js";

/** The parts that one memo holds before it starts again, and the longest text that it takes. */
const MAX_ENTRIES = 8192;
const MAX_TEXT_BYTES = 256;
const MAX_PARTS = 16;

/** One level for each part that varies. */
type Level = Map<Bytes, Level | Bytes>;

class Memo {
  readonly root: Level = new Map();
  private entries = 0;

  remember(text: Bytes, ...parts: Bytes[]): Bytes {
    if (text.length > MAX_TEXT_BYTES) return text;
    if (this.entries >= MAX_ENTRIES) {
      this.root.clear();
      this.entries = 0;
    }
    const kept = interned(text);
    let level = this.root;
    for (const [index, part] of parts.entries()) {
      let next = level.get(part);
      if (next === undefined) {
        next = index === parts.length - 1 ? kept : new Map();
        level.set(interned(part), next);
        this.entries++;
      }
      level = next as Level;
    }
    return kept;
  }
}

/** An expression with the value of the joined terms. */
export function memoized(terms: readonly Term[], { scope }: Site): Code {
  const values = terms.filter((term) => typeof term !== "string");
  if (values.length === 0 || values.length > MAX_PARTS) return joinTerms(terms);
  const named = terms.map((term) => (typeof term === "string" ? term : scope.name("part")));
  const names = named.filter((term) => typeof term !== "string");
  const memo = scope.bind(new Memo(), "memo");
  const known = names.reduce((level, name) => js`${level}?.get(${name})`, js`${memo}.root`);
  const parts = joinCode(names, js`, `);
  return js`((${parts}) => ${known} ?? ${memo}.remember(${joinTerms(named)}, ${parts}))(${joinCode(values, js`, `)})`;
}
