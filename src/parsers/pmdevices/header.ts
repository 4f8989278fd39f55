import type { Bytes } from "../../message/bytes.js";
import type { JsonValue } from "../../message/json.js";
import type { Timestamp } from "../../message/time.js";

/** What was found before the text. A part that the sender left out is undefined. */
export interface Header {
  time?: Timestamp | undefined;
  host?: Bytes | undefined;
  tag?: Bytes | undefined;
  /** Where the text begins. */
  end: number;
  /** For `$!`. */
  readonly fields: Record<string, JsonValue | undefined>;
}

export interface Match {
  /** By number, as in a RegExp's match. */
  readonly groups: readonly (Bytes | undefined)[];
  readonly end: number;
}

/** Matches a sticky pattern. Every repetition in these patterns is bounded or has one way to match, so none can stall. */
export function matchAt(pattern: RegExp, text: Bytes, start: number): Match | undefined {
  pattern.lastIndex = start;
  const groups = pattern.exec(text) as readonly (Bytes | undefined)[] | null;
  return groups === null ? undefined : { groups, end: pattern.lastIndex };
}

const IPV6 = String.raw`(?=[\da-fA-F:]{0,34}::|(?:[\da-fA-F]{1,4}:){7})[\da-fA-F:.]{1,44}[\da-fA-F]`;

/** A name or an address of either version. */
export const HOST = String.raw`(?:${IPV6}|[A-Za-z\d](?:[\w.-]{0,253}[A-Za-z\d])?)`;
