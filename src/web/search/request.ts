/** What a browser may ask of a search. None of it names a file: the running config alone says what is read. */
import { parseSeverity } from "../../message/priority.js";
import { localOffsetMinutes } from "../../message/time.js";
import type { Query, Target } from "../../search/model.js";
import { parseRange } from "../../search/moment.js";
import { wordsOf } from "../words.js";

const PARAMETERS = ["q", "regex", "host", "program", "level", "since", "until", "at", "key", "download"];
const MAX_VALUE_LENGTH = 500;

export type Task =
  | { readonly kind: "overview" | "download" }
  /** The lines before and after the one with this time and key. */
  | { readonly kind: "around"; readonly time: number; readonly key: string };

/** What the daemon sends to the process that searches. */
export interface Job {
  readonly task: Task;
  readonly query: Query;
  readonly targets: readonly Target[];
}

/** Throws, in words for the user, for what makes no sense. */
export function parseRequest(parameters: URLSearchParams): Omit<Job, "targets"> {
  for (const [name, value] of parameters) {
    if (!PARAMETERS.includes(name)) throw new Error(`a search takes only ${PARAMETERS.join(", ")}`);
    if (value.length > MAX_VALUE_LENGTH) throw new Error(`${name} is longer than ${MAX_VALUE_LENGTH} characters`);
  }
  const [q, regex, host, program, level, since, until, at, key = "", download] = PARAMETERS.map(
    (name) => parameters.get(name) || undefined,
  );
  const severity = level === undefined ? undefined : parseSeverity(level);
  if (level !== undefined && severity === undefined) throw new Error("level names no severity");
  if (at !== undefined && !/^-?\d{1,16}$/.test(at)) throw new Error("at must be a number of microseconds");
  const names = (list = ""): string[] => list.split(/[\s,]+/).filter(Boolean);
  return {
    task: at === undefined ? { kind: download ? "download" : "overview" } : { kind: "around", time: Number(at), key },
    query: {
      ...parseRange(since, until, Date.now() * 1000, localOffsetMinutes),
      ...(regex ? { words: [], grep: q, ignoreCase: true } : { words: wordsOf(q ?? "") }),
      hosts: names(host),
      programs: names(program),
      severity,
      context: 0,
    },
  };
}
