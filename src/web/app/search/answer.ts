import { useEffect, useState } from "preact/hooks";
import { SEVERITY_NAMES } from "../../../message/priority.js";
import { parseRange } from "../../../search/moment.js";
import type { SearchUpdate } from "../../protocol.js";
import { urlOf } from "../model/connection.js";
import type { SearchForm } from "../model/layout.js";

/** The daemon runs few searches at once, and one that was just abandoned may take a moment to end. */
const BUSY_RETRIES = 3;
const BUSY_PAUSE_MS = 700;

/** In the browser's zone. Throws for a time that makes no sense. */
export function requestOf({ words, regex, host, program, level, since, until }: SearchForm, nowMs: number): string {
  const zone = (seconds: number): number => -new Date(seconds * 1000).getTimezoneOffset();
  const range = parseRange(since.trim() || undefined, until.trim() || undefined, nowMs * 1000, zone);
  const stamp = (time: number | undefined): string =>
    time === undefined
      ? ""
      : new Date(Math.floor(time / 1000)).toISOString().replace("Z", `${String(time).slice(-3)}Z`);
  const parameters = {
    q: words,
    regex: regex ? "1" : "",
    host,
    program,
    level: level < SEVERITY_NAMES.length - 1 ? (SEVERITY_NAMES[level] as string) : "",
    since: stamp(range.since),
    until: stamp(range.until),
  };
  return `search?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== ""))}`;
}

async function* updatesOf(request: string, signal: AbortSignal): AsyncGenerator<SearchUpdate> {
  let response = await fetch(urlOf(request), { signal });
  for (let tries = 0; response.status === 503 && tries < BUSY_RETRIES; tries++) {
    await new Promise((resolve) => setTimeout(resolve, BUSY_PAUSE_MS));
    response = await fetch(urlOf(request), { signal });
  }
  if (!response.ok || !response.body) throw new Error(await response.text());
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let read = await reader.read(); !read.done; read = await reader.read()) {
    const lines = (rest + read.value).split("\n");
    rest = lines.pop() as string;
    // A search that is stopped can leave half a line before the one that says why.
    for (const line of lines.filter((one) => one.endsWith("}"))) yield JSON.parse(line) as SearchUpdate;
  }
}

/** Runs a search, and ends it when the request changes or the page is left. A new `round` runs it again. */
export function useAnswer(request: string | undefined, round = 0): SearchUpdate {
  const [answer, setAnswer] = useState<SearchUpdate>({});
  useEffect(() => {
    const leaving = new AbortController();
    let known: SearchUpdate = {};
    const add = (update: SearchUpdate): void => {
      known = { ...known, ...update };
      if (!leaving.signal.aborted) setAnswer(known);
    };
    const run = async (): Promise<void> => {
      add({});
      if (request === undefined) return;
      for await (const update of updatesOf(request, leaving.signal)) add(update);
      if (!known.lines && known.error === undefined) throw new Error("The answer broke off.");
    };
    run().catch((error: Error) =>
      add({ error: error instanceof TypeError ? "The daemon does not answer." : error.message }),
    );
    return () => leaving.abort();
  }, [request, round]);
  return answer;
}
