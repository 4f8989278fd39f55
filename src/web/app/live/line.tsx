import { Component, type ComponentChild } from "preact";
import { SEVERITY_NAMES } from "../../../message/priority.js";
import { clock, day, exact, visible } from "../format.js";
import type { Range } from "../model/matcher.js";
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
  readonly opened: boolean;
}

function noteOf({ line: { row }, previous, showsGaps }: Props, date: Date): string | undefined {
  if (row.afterRestart) return "logweir was restarted";
  if (showsGaps && row.skippedBefore > 0) return `${exact(row.skippedBefore)} skipped`;
  return day(date) === day(new Date(previous?.receivedMs ?? Date.now())) ? undefined : day(date);
}

export class LineView extends Component<Props> {
  override shouldComponentUpdate({ line, opened, showsGaps }: Props): boolean {
    return line !== this.props.line || opened !== this.props.opened || showsGaps !== this.props.showsGaps;
  }

  override render() {
    const { row, marks } = this.props.line;
    const date = new Date(row.receivedMs);
    const severity = SEVERITY_NAMES[row.pri & 7];
    const note = noteOf(this.props, date);
    return (
      <div>
        {note && <div class="note">{note}</div>}
        <div class={`line ${severity}${this.props.opened ? " opened" : ""}`}>
          <time>{clock(date)}</time>
          <span class="severity">{severity}</span>
          <Name class="source" name={row.source} ranges={marks?.[0]} />
          <Name class={`stream ${hueOf(row.stream)}`} name={labelOf(row)} ranges={marks?.[1]} />
          <span class="text">{marked(row.text, marks?.[2])}</span>
        </div>
      </div>
    );
  }
}
