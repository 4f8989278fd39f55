/** setTimeout fires at once beyond this. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** A disk, a name server or a target that has not answered for this long counts as failed. */
export const STALL_MS = 5000;

/** Milliseconds on a clock that never jumps. */
export function monotonicMs(): number {
  return process.uptime() * 1000;
}

let clockOffsetMs = 0;

/** What the wall clock, as it is set now, showed at a monotonic time. The answer changes only when that clock steps. */
export function unixMsAt(atMs: number): number {
  const offsetMs = Date.now() - monotonicMs();
  if (Math.abs(offsetMs - clockOffsetMs) > 500) clockOffsetMs = offsetMs;
  return Math.round(atMs + clockOffsetMs);
}

/** Waits. An abort ends the wait early and is no error. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    if (signal?.aborted) return resolve();
    const wake = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, Math.min(ms, MAX_TIMER_MS));
    signal?.addEventListener("abort", wake);
  });
}

/** Whether the work settled, either way, within the time and before an abort. */
export async function settlesWithin(work: Promise<unknown>, ms: number, signal?: AbortSignal): Promise<boolean> {
  const cancel = new AbortController();
  const stop = (): void => cancel.abort();
  signal?.addEventListener("abort", stop);
  if (signal?.aborted) stop();
  const yes = (): boolean => true;
  const settled = await Promise.race([work.then(yes, yes), sleep(ms, cancel.signal).then(() => false)]);
  signal?.removeEventListener("abort", stop);
  stop();
  return settled;
}
