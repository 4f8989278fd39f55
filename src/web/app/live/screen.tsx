import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import { compact, counted } from "../format.js";
import { useChanges, useRedraw, useShortcuts } from "../hooks.js";
import { IconButton } from "../icons.js";
import type { Filter, SearchForm } from "../model/layout.js";
import { type Line, type PauseCause, Selection } from "../model/selection.js";
import type { Row, Store } from "../model/store.js";
import { BindingChips, FilterControls } from "./filter-controls.js";
import { Forgotten, forgottenOf } from "./forgotten.js";
import { LineList, type ListHandle } from "./line-list.js";

interface Props {
  readonly store: Store;
  readonly filter: Filter;
  readonly number: number;
  readonly active: boolean;
  readonly wrap: boolean;
  readonly ownTime: boolean;
  readonly linkToSearch: (form: SearchForm) => string;
  /** The row of this screen whose fields are shown. */
  readonly opened: Row | undefined;
  readonly onActivate: () => void;
  readonly onFilter: (change: Partial<Filter>) => void;
  readonly onOpen: (row: Row | undefined) => void;
  readonly onWrap: () => void;
  readonly onOwnTime: () => void;
  readonly onTree: () => void;
  /** Undefined for the only screen. */
  readonly onClose: (() => void) | undefined;
}

/** For so long after its filter has changed, the screen answers at once, whatever the rate. */
const ATTENTION_MS = 1500;

/** In a flood, every redraw is a whole new screen that nobody can read, and takes CPU from the daemon. */
function redrawIntervalMs(rate: number, narrowed: boolean): number {
  if (rate > 20_000 && !narrowed) return 2000;
  return rate > 200 ? 500 : 80;
}

/** The opened row stays, also under a filter that it does not pass. */
function withOpened(lines: readonly Line[], opened: Row | undefined): readonly Line[] {
  if (opened === undefined || lines.some(({ row }) => row === opened)) return lines;
  return lines.toSpliced(lines.findLastIndex(({ row }) => row.key < opened.key) + 1, 0, { row: opened, marks: null });
}

export function Screen(props: Props) {
  const { store, filter, number, active, wrap, ownTime, opened, linkToSearch, onFilter, onOpen, onClose, ...on } =
    props;
  const selection = useMemo(() => new Selection(store), [store]);
  const search = useRef<HTMLInputElement>(null);
  const list = useRef<ListHandle>(null);
  const redraw = useRedraw();
  const narrowed = filter.bindings.length > 0 || filter.level < 7 || (filter.pattern !== "" && filter.mode !== "mark");
  useChanges(selection, () =>
    performance.now() - selection.changedAtMs < ATTENTION_MS ? 80 : redrawIntervalMs(store.rate, narrowed),
  );
  useLayoutEffect(() => selection.follow(), [selection]);
  useLayoutEffect(() => selection.setFilter(filter), [selection, JSON.stringify(filter)]);

  const { pause, fresh, error } = selection;
  const lines = useMemo(() => withOpened(selection.lines, pause && opened), [selection.lines, pause && opened]);
  const forgotten = forgottenOf(store, filter.bindings);
  const hold = (cause: PauseCause): void => {
    selection.hold(cause, selection.lines);
    redraw();
  };
  const resume = (): void => {
    selection.resume();
    redraw();
  };
  const togglePause = (): void => (pause ? resume() : hold("user"));
  const open = (row: Row | undefined): void => {
    if (row) hold("details");
    onOpen(row);
  };
  const step = (by: number) => (): void => {
    const at = lines.findIndex(({ row }) => row === opened);
    open(lines[at < 0 ? lines.length - 1 : at + by]?.row ?? opened);
  };
  const toMatch = (by: 1 | -1) => (): void => {
    const matches = lines.filter(({ marks }) => marks !== null).map(({ row }) => row);
    const beyond =
      by > 0
        ? matches.find(({ key }) => key > (opened?.key ?? 0))
        : matches.findLast(({ key }) => key < (opened?.key ?? 0));
    open(beyond ?? matches.at(by > 0 ? 0 : -1) ?? opened);
  };
  useLayoutEffect(() => {
    if (!opened && selection.pause?.cause === "details") resume();
  }, [opened]);
  const shortcuts = {
    "/": () => search.current?.select(),
    " ": togglePause,
    p: togglePause,
    c: () => selection.clear(),
    j: step(1),
    k: step(-1),
    "]": toMatch(1),
    "[": toMatch(-1),
    ArrowDown: step(1),
    ArrowUp: step(-1),
    Home: () => list.current?.showOldest(),
    End: resume,
  };
  useShortcuts(active ? shortcuts : {});

  return (
    <section
      class="screen"
      aria-label={`Screen ${number}`}
      aria-current={active}
      onPointerDown={on.onActivate}
      onFocusIn={on.onActivate}
    >
      <div class="toolbar">
        <IconButton icon="menu" class="narrow-only" label="Choose sources" onClick={on.onTree} />
        {onClose && <span class="number">{number}</span>}
        <FilterControls filter={filter} invalid={error !== undefined} search={search} onFilter={onFilter} />
        {filter.pattern !== "" && filter.mode !== "hide" && (
          <span class="steps">
            <IconButton icon="up" label="Previous match" onClick={toMatch(-1)} />
            <IconButton icon="down" label="Next match" onClick={toMatch(1)} />
          </span>
        )}
        <span class="tools">
          <span class="tally">{counted(lines.length, "line")}</span>
          <IconButton icon="clock" label="Show the sender's own time" pressed={ownTime} onClick={on.onOwnTime} />
          <IconButton icon="wrap" label="Wrap long lines" pressed={wrap} onClick={on.onWrap} />
          <IconButton icon="clear" label="Clear the screen" onClick={() => selection.clear()} />
          <IconButton
            class={pause ? "pause paused" : "pause"}
            icon={pause ? "play" : "pause"}
            label={pause ? "Follow" : "Pause"}
            onClick={togglePause}
          >
            <span>{pause ? "Follow" : "Pause"}</span>
            {pause && fresh > 0 && <small>{compact(fresh)} new</small>}
          </IconButton>
          {onClose && <IconButton icon="close" label="Close the screen" onClick={onClose} />}
        </span>
      </div>
      <BindingChips bindings={filter.bindings} onChange={(bindings) => onFilter({ bindings })} />
      {error !== undefined && (
        <p class="problem" role="alert">
          {error}
        </p>
      )}
      <Forgotten forgotten={forgotten} linkTo={store.hello?.canSearch ? linkToSearch : undefined} />
      <LineList
        ownTime={ownTime}
        handle={list}
        lines={lines}
        following={pause === undefined}
        showsGaps={!narrowed}
        opened={opened}
        onOpen={(row) => open(row === opened ? undefined : row)}
        onScrollAway={() => hold("scroll")}
        onScrollToEnd={() => pause?.cause === "scroll" && resume()}
      />
      {lines.length === 0 && forgotten.length === 0 && !pause && (
        <p class="empty">{narrowed ? "No message matches yet." : "Waiting for messages."}</p>
      )}
    </section>
  );
}
