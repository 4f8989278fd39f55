import { useState } from "preact/hooks";
import type { Histogram } from "../../protocol.js";
import { clock, day, duration, exact } from "../format.js";

/** From the bottom of a bar to its top, each with its places in the bar's counts. */
const LAYERS: readonly (readonly [kind: string, name: string, severities: readonly number[]])[] = [
  ["bad", "err and up", [0, 1, 2, 3]],
  ["warn", "warning", [4]],
  ["plain", "notice and less", [5, 6, 7]],
  ["unknown", "severity not in the file", [8]],
];
/** In hundredths of the height, so that one error shows beside a million other lines. */
const MIN_LAYER = 2.5;
const TICKS = 4;

const sum = (counts: readonly number[]): number => counts.reduce((one, other) => one + other, 0);
const countOf = (bar: readonly number[], severities: readonly number[]): number =>
  sum(severities.map((one) => bar[one] ?? 0));

interface Props {
  readonly histogram: Histogram;
  /** Gets the first and the last microsecond of the bars that were dragged over or clicked. */
  readonly onZoom: (since: number, until: number) => void;
}

export function HistogramView({ histogram: { from, step, bars }, onZoom }: Props) {
  const [drag, setDrag] = useState<readonly [start: number, now: number]>();
  const [first, last] = drag ? [Math.min(...drag), Math.max(...drag)] : [];
  const highest = Math.max(1, ...bars.map(sum));
  const dateAt = (index: number): Date => new Date((from + index * step) / 1000);
  const timeAt = (index: number): string => clock(dateAt(index)).slice(0, step < 60e6 ? 8 : 5);
  const barAt = ({ currentTarget, clientX }: PointerEvent): number => {
    const { left, width } = (currentTarget as Element).getBoundingClientRect();
    return Math.max(0, Math.min(bars.length - 1, Math.floor(((clientX - left) / width) * bars.length)));
  };
  const begin = (event: PointerEvent): void => {
    if (event.button !== 0) return;
    (event.currentTarget as Element).setPointerCapture(event.pointerId);
    setDrag([barAt(event), barAt(event)]);
  };
  const end = (event: PointerEvent): void => {
    setDrag(undefined);
    if (!drag) return;
    const ends = [drag[0], barAt(event)];
    onZoom(from + Math.min(...ends) * step, from + (Math.max(...ends) + 1) * step - 1);
  };
  const drawBar = (bar: readonly number[], index: number) => {
    let top = 100;
    return (
      <g key={index}>
        <title>{`${day(dateAt(index))} ${timeAt(index)}: ${exact(sum(bar))}`}</title>
        {LAYERS.map(([kind, , severities]) => {
          const count = countOf(bar, severities);
          const height = Math.max(MIN_LAYER, (count / highest) * (100 - 3 * MIN_LAYER));
          top -= count === 0 ? 0 : height;
          return count > 0 && <rect key={kind} class={kind} x={index + 0.08} y={top} width={0.84} height={height} />;
        })}
      </g>
    );
  };
  const ticks = [...new Set(Array.from({ length: TICKS }, (_, tick) => Math.floor((tick * bars.length) / TICKS)))];
  return (
    <figure class="histogram">
      <svg
        role="img"
        aria-label="Lines over time. Drag to zoom."
        viewBox={`0 0 ${bars.length} 100`}
        preserveAspectRatio="none"
        onPointerDown={begin}
        onPointerMove={(event) => drag && setDrag([drag[0], barAt(event)])}
        onPointerUp={end}
        onPointerCancel={() => setDrag(undefined)}
      >
        {bars.map(drawBar)}
        {first !== undefined && last !== undefined && (
          <rect class="chosen" x={first} width={last - first + 1} height={100} />
        )}
      </svg>
      <div class="axis">
        {ticks.map((index, at) => (
          <span key={index} style={{ flexGrow: (ticks[at + 1] ?? bars.length) - index }}>
            {day(dateAt(index)) !== (at === 0 ? "" : day(dateAt(ticks[at - 1] as number))) && (
              <b>{day(dateAt(index))} </b>
            )}
            {timeAt(index)}
          </span>
        ))}
      </div>
      <figcaption>
        {LAYERS.map(([kind, name, severities]) => {
          const count = sum(bars.map((bar) => countOf(bar, severities)));
          return count > 0 && <span key={kind} class={kind}>{`${name} ${exact(count)}`}</span>;
        })}
        <small>{`${duration(step / 1e6)} a bar. Drag to zoom.`}</small>
      </figcaption>
    </figure>
  );
}
