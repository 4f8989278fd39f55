import { Component, type ComponentChild } from "preact";
import { SEVERITY_NAMES } from "../../../message/priority.js";
import { clock, day, exact, visible } from "../format.js";
import type { Range } from "../model/marks.js";
import { type Line, labelOf } from "../model/selection.js";
import type { Row } from "../model/store.js";

/** The rest is among the message's fields. */
const MAX_SHOWN_CHARACTERS = 1500;
const HUES = 8;

/** A name always gets the same colour, so that the eye can follow it. */
export function hueOf(name: string): string {
  let hash = 0;
  for (let index = 0; index < name.length; index++) hash = (hash * 31 + name.charCodeAt(index)) % 9973;
  return `hue${hash % HUES}`;
}

/** A name in a narrow column. A path that does not fit loses its beginning rather than its end. */
export function Name(props: { readonly class: string; readonly name: string; readonly ranges?: readonly Range[] }) {
  const { name, ranges } = props;
  const text = marked(name, ranges);
  const isPath = name.startsWith("/");
  return (
    <span class={isPath ? `${props.class} path` : props.class} title={visible(name)}>
      {isPath ? <bdi dir="ltr">{text}</bdi> : text}
    </span>
  );
}

function marked(whole: string, ranges: readonly Range[] = []): ComponentChild {
  const text = whole.length > MAX_SHOWN_CHARACTERS ? `${whole.slice(0, MAX_SHOWN_CHARACTERS)}…` : whole;
  if (ranges.length === 0) return visible(text);
  const parts: ComponentChild[] = [];
  let at = 0;
  for (const [start, end] of ranges) {
    if (start === end || start >= text.length) continue;
    parts.push(visible(text.slice(at, start)), <mark>{visible(text.slice(start, end))}</mark>);
    at = end;
  }
  return [...parts, visible(text.slice(at))];
}

interface Props {
  readonly line: Line;
  readonly previous: Row | undefined;
  /** A filtered screen cannot know whether the skipped messages were among its own. */
  readonly showsGaps: boolean;
  readonly ownTime: boolean;
  readonly opened: boolean;
}

/** The day and the clock: as the sender wrote them, or those of arrival in the browser's zone. */
function timeOf({ receivedMs, fields }: Row, ownTime: boolean): [day: string, clock: string] {
  const own = ownTime ? fields.find(([name]) => name === "timereported")?.[1] : undefined;
  const date = new Date(receivedMs);
  return own === undefined ? [day(date), clock(date)] : [own.slice(0, 10), own.slice(11, 23).replace(/[-+Z].*/, "")];
}

/** The place among the list's rows of the one that was clicked, or -1. */
export function indexOfClick({ currentTarget, target }: MouseEvent): number {
  // The end of a drag that selects text is a click too.
  if (getSelection()?.isCollapsed === false) return -1;
  return [...(currentTarget as Element).children].findIndex((child) => child.contains(target as Node));
}

function noteOf({ line: { row }, previous, showsGaps, ownTime }: Props, date: string): string | undefined {
  if (row.afterRestart) return "logweir was restarted";
  if (showsGaps && row.skippedBefore > 0) return `${exact(row.skippedBefore)} skipped`;
  return date === (previous ? timeOf(previous, ownTime)[0] : day(new Date())) ? undefined : date;
}

export class LineView extends Component<Props> {
  override shouldComponentUpdate(next: Props): boolean {
    return (["line", "opened", "showsGaps", "ownTime"] as const).some((name) => next[name] !== this.props[name]);
  }

  /** The spaces between the cells are for the clipboard. */
  override render() {
    const { row, marks } = this.props.line;
    const [date, time] = timeOf(row, this.props.ownTime);
    const severity = row.pri < 0 ? "" : SEVERITY_NAMES[row.pri & 7];
    const note = noteOf(this.props, date);
    return (
      <div>
        {note && <div class="note">{note}</div>}
        <div class={`line ${severity}${this.props.opened ? " opened" : ""}`}>
          <time>{time}</time> <span class="severity">{severity}</span>{" "}
          <Name class="source" name={row.source} ranges={marks?.[0]} />{" "}
          <Name class={`stream ${hueOf(row.stream)}`} name={labelOf(row)} ranges={marks?.[1]} />{" "}
          <span class="text">{marked(row.text, marks?.[2])}</span>
        </div>
      </div>
    );
  }
}
