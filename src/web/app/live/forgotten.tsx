import { counted, visible } from "../format.js";
import { type Binding, covers, NO_SEARCH, type SearchForm } from "../model/layout.js";
import type { Store } from "../model/store.js";

const MAX_SHOWN = 3;

/** The bindings that the tree has counted messages for, of which the page holds none. */
export function forgottenOf(store: Store, bindings: readonly Binding[]): [Binding, count: number][] {
  const inputs = [...store.inputs.values()];
  return bindings.flatMap((binding): [Binding, number][] => {
    const count = inputs.reduce((sum, input) => sum + (covers(binding, input) ? input.count : 0), 0);
    return count === 0 || store.rows.findLast((row) => covers(binding, row)) ? [] : [[binding, count]];
  });
}

/** A source that is a path or a port is not the host of its lines. */
function formOf({ source = "", stream = "" }: Binding): SearchForm {
  return { ...NO_SEARCH, host: source.includes("/") ? "" : source, program: stream, since: "" };
}

interface Props {
  readonly forgotten: readonly [Binding, count: number][];
  /** Undefined if the view has no search. */
  readonly linkTo: ((form: SearchForm) => string) | undefined;
}

export function Forgotten({ forgotten, linkTo }: Props) {
  return forgotten.slice(0, MAX_SHOWN).map(([binding, count]) => {
    const name = visible([binding.source, binding.stream].filter(Boolean).join(" › "));
    return (
      <p key={name} class="hint" role="status">
        {`${name} has sent ${counted(count, "message")}, which ${count === 1 ? "has" : "have"} left the history. `}
        {linkTo ? (
          <a href={linkTo(formOf(binding))}>Search the log files</a>
        ) : (
          <>
            On the host, <code>logweir search</code> finds what was written to files.
          </>
        )}
      </p>
    );
  });
}
