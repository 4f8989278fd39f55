import type { Bytes } from "../../message/bytes.js";
import type { Timestamp, WallSecond } from "../../message/time.js";
import type { ParsedTime } from "../../message/time-parsing.js";
import type { ParseHints } from "../../module/parser.js";

export type TimeParser = (text: Bytes, start: number, received: Timestamp, hints: ParseHints) => ParsedTime | undefined;

/** Messages come in runs with the same time. A run is parsed once, and shares one Timestamp. */
export class RecentTime {
  /** What the last successful `read` found. */
  time: Timestamp | undefined = undefined;
  private text = "";
  /** With the hints, it settles the year and the zone. */
  private arrival: WallSecond | undefined = undefined;
  private hints: ParseHints | undefined = undefined;

  constructor(
    private readonly parse: TimeParser,
    /** False if the text after a time and its space can change what it means. */
    private readonly isSelfContained = true,
  ) {}

  /** Gives the position after the time at `start` and its space, or -1 if there is none. */
  read(raw: Bytes, start: number, received: Timestamp, hints: ParseHints): number {
    const end = start + this.text.length;
    // On a slice of a batch, indexOf takes a third of the time of startsWith, or of comparing another slice.
    if (received.wall === this.arrival && hints === this.hints && raw.indexOf(this.text, start) === start) return end;
    const parsed = this.parse(raw, start, received, hints);
    if (parsed === undefined) return -1;
    this.time = parsed.time;
    this.text = raw.slice(start, parsed.end);
    this.hints = hints;
    // A time that ends the message has no space after it, and may be the start of a longer one.
    this.arrival = this.isSelfContained && parsed.end < raw.length ? received.wall : undefined;
    return parsed.end;
  }
}
