import { useLayoutEffect, useReducer, useRef } from "preact/hooks";

export function useRedraw(): () => void {
  const [, redraw] = useReducer<number, void>((count) => count + 1, 0);
  return redraw;
}

/** Redraws when the subject changes: at once, then at most once an interval, and never in a hidden tab. */
export function useChanges({ listeners }: { readonly listeners: Set<() => void> }, intervalMs: () => number): void {
  const redraw = useRedraw();
  const interval = useRef(intervalMs);
  interval.current = intervalMs;
  useLayoutEffect(() => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let drawnAtMs = Number.NEGATIVE_INFINITY;
    let dueMs = Number.POSITIVE_INFINITY;
    const draw = (): void => {
      [dueMs, drawnAtMs] = [Number.POSITIVE_INFINITY, performance.now()];
      redraw();
    };
    const schedule = (): void => {
      // Even an immediate redraw waits 15 ms, as one update of the view comes in several events.
      const atMs = Math.max(performance.now() + 15, drawnAtMs + interval.current());
      if (document.hidden || atMs >= dueMs) return;
      clearTimeout(timer);
      [dueMs, timer] = [atMs, setTimeout(draw, atMs - performance.now())];
    };
    listeners.add(schedule);
    document.addEventListener("visibilitychange", schedule);
    return () => {
      clearTimeout(timer);
      listeners.delete(schedule);
      document.removeEventListener("visibilitychange", schedule);
    };
  }, [listeners]);
}

/** By KeyboardEvent.key. */
export type Shortcuts = Readonly<Record<string, () => void>>;

/** A focused control keeps the keys that it has a use for. */
function isTaken({ target, key }: KeyboardEvent): boolean {
  if (!(target instanceof Element)) return false;
  if (target.closest("dialog, select, input:not([type=checkbox])")) return true;
  if (key.startsWith("Arrow") && target.closest("aside")) return true;
  return key === " " && target.matches("button, input");
}

export function useShortcuts(shortcuts: Shortcuts): void {
  const latest = useRef(shortcuts);
  latest.current = shortcuts;
  useLayoutEffect(() => {
    const handle = (event: KeyboardEvent): void => {
      const action = latest.current[event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey || event.defaultPrevented || isTaken(event)) return;
      event.preventDefault();
      action();
    };
    document.addEventListener("keydown", handle);
    return () => document.removeEventListener("keydown", handle);
  }, []);
}
