/**
 * Only a window of the lines is in the document: a screenful while following, and a few hundred around the reader
 * otherwise. Rows keep their natural heights, so the window moves by holding one row still rather than by arithmetic.
 */
import type { Ref } from "preact";
import { useEffect, useImperativeHandle, useLayoutEffect, useRef } from "preact/hooks";
import { useRedraw } from "../hooks.js";
import type { Line } from "../model/selection.js";
import type { Row } from "../model/store.js";
import { indexOfClick, LineView } from "./line.js";

const MIN_ROW_PX = 20;
/** Above the screen while following, so that there is something to scroll to. */
const SPARE_ROWS = 6;
const STEP_ROWS = 100;
const MAX_WINDOW_ROWS = 500;
/** The window moves when its edge is this near. */
const MARGIN_PX = 300;
const AT_END_PX = 4;

export interface ListHandle {
  showOldest(): void;
}

interface Props {
  readonly handle: Ref<ListHandle>;
  readonly lines: readonly Line[];
  readonly following: boolean;
  readonly showsGaps: boolean;
  readonly ownTime: boolean;
  readonly opened: Row | undefined;
  readonly onOpen: (row: Row) => void;
  readonly onScrollAway: () => void;
  readonly onScrollToEnd: () => void;
}

interface Viewport {
  lines: readonly Line[];
  start: number;
  end: number;
  scrollTop: number;
  opened: Row | undefined;
  /** What to do once the next window is drawn. */
  settle: (() => void) | undefined;
}

function remainingPx({ scrollHeight, scrollTop, clientHeight }: HTMLElement): number {
  return scrollHeight - scrollTop - clientHeight;
}

export function LineList(props: Props) {
  const { handle, lines, following, showsGaps, ownTime, opened, onOpen, onScrollAway, onScrollToEnd } = props;
  const element = useRef<HTMLDivElement>(null);
  const view = useRef<Viewport>({ lines: [], start: 0, end: 0, scrollTop: 0, opened, settle: undefined }).current;
  const redraw = useRedraw();
  const box = (): HTMLDivElement => element.current as HTMLDivElement;
  const scrollToEnd = (): void => box().scrollTo(0, box().scrollHeight);
  const setWindow = (start: number, end: number, settle: () => void): void => {
    [view.start, view.end, view.settle] = [Math.max(0, start), Math.min(lines.length, end), settle];
  };

  if (following || lines !== view.lines) {
    setWindow(
      lines.length - Math.ceil((element.current?.clientHeight ?? innerHeight) / MIN_ROW_PX) - SPARE_ROWS,
      lines.length,
      scrollToEnd,
    );
  }
  const isFiltered = !following && lines !== view.lines;
  const openedAt = opened !== view.opened || isFiltered ? lines.findIndex(({ row }) => row === opened) : -1;
  if (openedAt >= 0) {
    const block = isFiltered ? "center" : "nearest";
    const reveal = (): void => box().querySelector(".opened")?.scrollIntoView({ block });
    const isDrawn = !isFiltered && openedAt >= view.start && openedAt < view.end;
    if (isDrawn) setWindow(view.start, view.end, reveal);
    else setWindow(openedAt - STEP_ROWS, openedAt + STEP_ROWS, reveal);
  }
  [view.lines, view.opened] = [lines, opened];

  useLayoutEffect(() => {
    if (view.settle === undefined) return;
    view.settle();
    [view.settle, view.scrollTop] = [undefined, box().scrollTop];
  });
  useEffect(() => {
    const observer = new ResizeObserver(() => following && redraw());
    observer.observe(box());
    return () => observer.disconnect();
  }, [following]);
  useImperativeHandle(handle, () => ({
    showOldest() {
      onScrollAway();
      setWindow(0, 2 * STEP_ROWS, () => box().scrollTo(0, 0));
      redraw();
    },
  }));

  const slide = (start: number, end: number, anchor: Element | null): void => {
    const top = (): number => anchor?.getBoundingClientRect().top ?? 0;
    const before = top();
    setWindow(start, end, () => box().scrollBy(0, top() - before));
    redraw();
  };
  const onScroll = (): void => {
    const { scrollTop, firstElementChild, lastElementChild } = box();
    const [moved, remaining] = [scrollTop - view.scrollTop, remainingPx(box())];
    const { start, end } = view;
    view.scrollTop = scrollTop;
    if (following && (moved >= 0 || remaining <= AT_END_PX)) return;
    if (following) onScrollAway();
    if (scrollTop < MARGIN_PX && start > 0) {
      slide(start - STEP_ROWS, Math.min(end, start + MAX_WINDOW_ROWS), firstElementChild);
    } else if (remaining < MARGIN_PX && end < lines.length) {
      slide(Math.max(start, end - MAX_WINDOW_ROWS), end + STEP_ROWS, lastElementChild);
    } else if (moved > 0 && remaining <= AT_END_PX) {
      onScrollToEnd();
    }
  };
  const onClick = (event: MouseEvent): void => {
    const index = indexOfClick(event);
    if (index >= 0) onOpen((lines[view.start + index] as Line).row);
  };

  return (
    // biome-ignore lint/a11y/useKeyWithClickEvents: the screen's shortcuts open rows from the keyboard
    <div
      ref={element}
      class="lines"
      role="log"
      aria-live="off"
      onScroll={onScroll}
      onWheel={({ deltaY }) => deltaY < 0 && box().scrollTop > 0 && onScrollAway()}
      onClick={onClick}
    >
      {lines.slice(view.start, view.end).map((line, offset) => (
        <LineView
          key={line.row.key}
          line={line}
          previous={lines[view.start + offset - 1]?.row}
          showsGaps={showsGaps}
          ownTime={ownTime}
          opened={line.row === opened}
        />
      ))}
    </div>
  );
}
