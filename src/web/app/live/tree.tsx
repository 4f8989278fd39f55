import type { ComponentChildren } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { compact, exact, visible } from "../format.js";
import { useChanges, useShortcuts } from "../hooks.js";
import { Icon, IconButton } from "../icons.js";
import { type Binding, covers, type Layout, toggled } from "../model/layout.js";
import { BUCKET_MS, BUCKETS, type Input, inputKey, type Store } from "../model/store.js";
import { hueOf, Name } from "./line.js";

/** With more leaves than this, groups begin closed. */
const MAX_OPEN_LEAVES = 40;
/** For the groups, and for the leaves of each. The search finds the rest. */
const MAX_SHOWN = 200;
const COLLATOR = new Intl.Collator("en", { numeric: true });

interface Props {
  readonly store: Store;
  readonly groupBy: Layout["groupBy"];
  readonly bindings: readonly Binding[];
  /** The number of the screen that the boxes belong to, if there are several. */
  readonly screen: number | undefined;
  readonly drawer: boolean;
  readonly onDrawer: (open: boolean) => void;
  readonly onGroupBy: (groupBy: Layout["groupBy"]) => void;
  readonly onBindings: (bindings: readonly Binding[]) => void;
  readonly onAddScreen: (() => void) | undefined;
}

/** The last two minutes, on a logarithmic scale that is the same for all. */
function Sparkline({ store, inputs }: { readonly store: Store; readonly inputs: readonly Input[] }) {
  const first = Math.floor(store.nowMs / BUCKET_MS) - BUCKETS + 1;
  const histories = inputs.map(({ source, stream }) => store.activity.get(inputKey(source, stream)));
  const bars = Array.from({ length: BUCKETS }, (_, index) => {
    const count = histories.reduce((sum, history) => sum + (history?.get(first + index) ?? 0), 0);
    return count === 0 ? "" : `M${index * 3 + 1} 14v-${Math.min(14, Math.round(3 + 1.5 * Math.log2(count)))}`;
  });
  return (
    <svg class="spark" viewBox={`0 0 ${BUCKETS * 3} 14`} aria-hidden="true">
      <path class="floor" d={`M0 13.5h${BUCKETS * 3 - 1}`} />
      <path d={bars.join("")} />
    </svg>
  );
}

function limited<Item>(items: readonly Item[], draw: (item: Item) => ComponentChildren) {
  return (
    <ul>
      {items.slice(0, MAX_SHOWN).map(draw)}
      {items.length > MAX_SHOWN && <li class="more">and {exact(items.length - MAX_SHOWN)} more</li>}
    </ul>
  );
}

/** Up and down go from box to box. */
function moveFocus(event: KeyboardEvent): void {
  const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (by === undefined) return;
  const boxes = [...(event.currentTarget as HTMLElement).querySelectorAll("input")];
  boxes[boxes.indexOf(event.target as HTMLInputElement) + by]?.focus();
  event.preventDefault();
}

export function Tree({
  store,
  groupBy,
  bindings,
  screen,
  drawer,
  onDrawer,
  onGroupBy,
  onBindings,
  onAddScreen,
}: Props) {
  useChanges(store, () => 1000);
  const [wanted, setWanted] = useState("");
  const [opened, setOpened] = useState(new Map<string, boolean>());
  const search = useRef<HTMLInputElement>(null);
  const byKey = useRef(false);
  useShortcuts({
    s: () => {
      byKey.current = true;
      onDrawer(true);
      search.current?.focus();
    },
  });
  // A hidden drawer takes no focus.
  useLayoutEffect(() => {
    if (drawer && byKey.current) search.current?.focus();
    byKey.current = false;
  }, [drawer]);

  const all = [...store.inputs.values()];
  const leaves = all.map(({ source, stream }) => ({ source, stream }));
  const found = all.filter(({ source, stream }) => `${source} ${stream}`.toLowerCase().includes(wanted.toLowerCase()));
  const leafBy = groupBy === "source" ? "stream" : "source";
  const groups = new Map<string, Input[]>();
  for (const input of found) groups.get(input[groupBy])?.push(input) ?? groups.set(input[groupBy], [input]);

  const node = (name: string, binding: Binding, inputs: readonly Input[], isStream: boolean) => {
    const checked = bindings.some((bound) => covers(bound, binding));
    return (
      <label>
        <input
          type="checkbox"
          aria-label={visible(binding[leafBy] === undefined ? name : `${binding.source} ${binding.stream}`)}
          checked={checked}
          indeterminate={!checked && inputs.some((input) => bindings.some((bound) => covers(bound, input)))}
          onChange={() => onBindings(toggled(bindings, binding, leaves))}
        />
        <Name class={isStream ? `name ${hueOf(name)}` : "name"} name={name} />
        <Sparkline store={store} inputs={inputs} />
        <span class="count">{compact(inputs.reduce((sum, { count }) => sum + count, 0))}</span>
      </label>
    );
  };
  const leaf = (input: Input) => (
    <li key={input[leafBy]}>
      {node(input[leafBy], { source: input.source, stream: input.stream }, [input], leafBy === "stream")}
    </li>
  );
  const group = ([name, inputs]: [string, Input[]]) => {
    const isOpen = opened.get(name) ?? (found.length <= MAX_OPEN_LEAVES || groups.size === 1);
    const toggle = (): void => setOpened(new Map(opened).set(name, !isOpen));
    return (
      <li key={name}>
        <div class="group">
          <button type="button" aria-label={`Contents of ${visible(name)}`} aria-expanded={isOpen} onClick={toggle}>
            <Icon name="chevron" />
          </button>
          {node(name, { [groupBy]: name }, inputs, groupBy === "stream")}
        </div>
        {isOpen &&
          limited(
            inputs.sort((a, b) => COLLATOR.compare(a[leafBy], b[leafBy])),
            leaf,
          )}
      </li>
    );
  };

  return (
    <aside class="tree" aria-label="Sources and streams" data-drawer={drawer} onKeyDown={moveFocus}>
      <div class="toolbar">
        <span class="segments">
          <button type="button" aria-pressed={groupBy === "source"} onClick={() => onGroupBy("source")}>
            Sources
          </button>
          <button type="button" aria-pressed={groupBy === "stream"} onClick={() => onGroupBy("stream")}>
            Streams
          </button>
        </span>
        <IconButton icon="close" class="narrow-only" label="Close the tree" onClick={() => onDrawer(false)} />
      </div>
      <span class="field">
        <Icon name="search" />
        <input
          ref={search}
          type="text"
          aria-label="Find in the tree"
          placeholder="Find"
          autocapitalize="off"
          value={wanted}
          onInput={({ currentTarget }) => setWanted(currentTarget.value)}
          onKeyDown={({ key, currentTarget }) => key === "Escape" && currentTarget.blur()}
        />
      </span>
      <div class="nodes">
        <label class="everything">
          <input type="checkbox" checked={bindings.length === 0} onChange={() => onBindings([])} />
          <span class="name">Everything</span>
          {screen && <span class="count">on screen {screen}</span>}
        </label>
        {limited(
          [...groups].sort(([a], [b]) => COLLATOR.compare(a, b)),
          group,
        )}
      </div>
      <button type="button" class="add" disabled={!onAddScreen} onClick={onAddScreen}>
        <Icon name="plus" /> Add a screen
      </button>
    </aside>
  );
}
