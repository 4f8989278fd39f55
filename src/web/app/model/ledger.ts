import { useEffect, useState } from "preact/hooks";
import type { InputSnapshot, LedgerSnapshot, OutletSnapshot } from "../../../stats/ledger.js";
import { SHOWN_AS_STALLED_MS } from "../../../support/stalls.js";
import { counted, duration } from "../format.js";
import { urlOf } from "./connection.js";

const TIMEOUT_MS = 10_000;

export type Part = InputSnapshot | OutletSnapshot;

export interface LedgerState {
  readonly ledger?: LedgerSnapshot;
  /** The last attempt to get it failed. */
  readonly stale: boolean;
}

export function useLedger(pollMs: number): LedgerState {
  const [state, setState] = useState<LedgerState>({ stale: false });
  useEffect(() => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    let stopped = false;
    const poll = async (): Promise<void> => {
      try {
        if (document.hidden) return;
        const response = await fetch(urlOf("ledger"), { signal: AbortSignal.timeout(TIMEOUT_MS) });
        setState({ ledger: (await response.json()) as LedgerSnapshot, stale: false });
      } catch {
        setState((last) => ({ ...last, stale: true }));
      } finally {
        if (!stopped) timer = setTimeout(poll, pollMs);
      }
    };
    void poll();
    return () => {
      stopped = true;
      clearTimeout(timer);
    };
  }, [pollMs]);
  return state;
}

/** An action's figures include those of its queue. */
export function outletsOf({ queues, actions }: LedgerSnapshot): OutletSnapshot[] {
  return [...actions, ...queues.filter(({ name }) => !actions.some(({ queue }) => queue === name))];
}

export function troubleOf(part: Part): string | undefined {
  if (part.state === "down") return "down";
  if ("silent" in part && part.silent) return "silent";
  if ("silent" in part && part.silentSenders > 0) return `${counted(part.silentSenders, part.senderKind)} silent`;
  return "stalledMs" in part && part.stalledMs >= SHOWN_AS_STALLED_MS
    ? `stalled ${duration(part.stalledMs / 1000)}`
    : undefined;
}
