import { useLayoutEffect, useMemo, useRef } from "preact/hooks";
import type { FoundLine } from "../../protocol.js";
import { readable } from "../format.js";
import { useShortcuts } from "../hooks.js";
import { indexOfClick, LineView } from "../live/line.js";
import { marksOf } from "../model/marks.js";
import type { Line } from "../model/selection.js";

export const placeOf = ([time, key]: FoundLine): string => `${time}.${key}`;

function lineOf([time, , severity, source, tag, text]: FoundLine, key: number, regexes: readonly RegExp[]): Line {
  const row = {
    ...{ key, id: key, receivedMs: Math.floor(time / 1000), pri: severity ?? -1, source, tag, text: readable(text) },
    ...{ stream: tag.replace(/[[:].*/s, ""), fields: [], trusted: [], skippedBefore: 0, afterRestart: false },
  };
  // A word may stand in a part of the stored line that the row does not show, so any of them is marked.
  const any = regexes.length === 0 ? [] : [new RegExp(regexes.map((regex) => regex.source).join("|"), "gi")];
  return { row, marks: marksOf(any, [source, tag.replace(/:$/, ""), row.text]) };
}

interface Props {
  readonly label: string;
  readonly found: readonly FoundLine[];
  /** What to mark. */
  readonly regexes: readonly RegExp[];
  /** The place of the line that is opened, and kept in sight. */
  readonly opened: string;
  /** Undefined if the lines cannot be opened. */
  readonly onOpen?: (place: string) => void;
}

export function FoundLines({ label, found, regexes, opened, onOpen }: Props) {
  const element = useRef<HTMLDivElement>(null);
  const lines = useMemo(() => found.map((one, key) => lineOf(one, key, regexes)), [found]);
  const openedAt = found.findIndex((one) => placeOf(one) === opened);
  useLayoutEffect(() => element.current?.scrollTo(0, element.current.scrollHeight), [found]);
  useLayoutEffect(() => {
    const box = element.current as HTMLDivElement;
    // Without the very line, the nearest in time shows.
    const near = opened === "" ? -1 : found.findIndex(([time]) => time >= Number.parseInt(opened, 10));
    const shown = box.children[openedAt >= 0 ? openedAt : near];
    if (shown) shown.scrollIntoView({ block: onOpen ? "nearest" : "center" });
  }, [found, opened]);
  const open = (index: number): void => {
    const line = found[index];
    if (line) onOpen?.(placeOf(line));
  };
  const step = (by: number) => (): void => open(openedAt < 0 ? found.length - 1 : openedAt + by);
  useShortcuts(onOpen ? { j: step(1), k: step(-1), ArrowDown: step(1), ArrowUp: step(-1) } : {});
  return (
    // biome-ignore lint/a11y/useKeyWithClickEvents: the shortcuts open rows from the keyboard
    <div
      ref={element}
      class="lines"
      role="log"
      aria-live="off"
      aria-label={label}
      onClick={(event) => open(indexOfClick(event))}
    >
      {lines.map((line, index) => (
        <LineView
          key={line.row.key}
          line={line}
          previous={lines[index - 1]?.row}
          showsGaps={false}
          ownTime={false}
          opened={index === openedAt}
        />
      ))}
    </div>
  );
}
