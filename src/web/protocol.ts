/** What the daemon sends to the page, as server-sent events that each hold one Update in JSON. */

export type Field = readonly [name: string, value: string];

/**
 * One message. Ids count every message that reached the view, so a gap between two says how many were skipped.
 * `trusted` is what the kernel and /proc said about the sender.
 */
export type Entry = readonly [
  id: number,
  receivedMs: number,
  pri: number,
  source: string,
  stream: string,
  tag: string,
  text: string,
  fields: readonly Field[],
  trusted: readonly Field[],
];

/** A leaf of the tree. Under a flood, its count is estimated from a sample. */
export type InputCount = readonly [source: string, stream: string, count: number];

export interface Hello {
  /** Ids mean something only within one epoch. A restart of the daemon begins another. */
  readonly epoch: string;
  readonly hostname: string;
  readonly nowMs: number;
  /** Whether the config has switched the search on. */
  readonly canSearch: boolean;
}

export interface Update {
  readonly hello?: Hello;
  readonly entries?: readonly Entry[];
  /** Those that have changed. */
  readonly inputs?: readonly InputCount[];
  /** Replaces all that were sent before. */
  readonly allInputs?: readonly InputCount[];
}

/** An idle stream gets an empty update this often, so that both ends notice a dead connection. */
export const HEARTBEAT_MS = 10_000;

/** A line that a search has found. The time is in Unix microseconds, and the key tells it from others of that time. */
export type FoundLine = readonly [
  time: number,
  key: string,
  severity: number | null,
  host: string,
  tag: string,
  text: string,
  file: string,
];

/** Each bar has a count for each severity, and then one for the lines that hold none. */
export interface Histogram {
  readonly from: number;
  readonly step: number;
  readonly bars: readonly (readonly number[])[];
}

/** The answer to a search is one of these a line. Each member replaces the one that came before. */
export interface SearchUpdate {
  /** From 0 to 1. */
  readonly progress?: number;
  readonly total?: number;
  readonly histogram?: Histogram;
  /** What could not be read or told. */
  readonly notes?: readonly string[];
  /** These two end the answer. */
  readonly lines?: readonly FoundLine[];
  readonly error?: string;
}
