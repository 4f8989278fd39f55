import { setTimeout as delay } from "node:timers/promises";

/** Polls until the condition gives something truthy, and returns that. The time limit only ends a failing test. */
export async function waitFor(condition, what = String(condition), timeoutMs = 45_000) {
  const deadline = performance.now() + timeoutMs;
  for (let pauseMs = 5; ; pauseMs = Math.min(pauseMs * 1.5, 200)) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadline)
      throw new Error(`gave up waiting for ${typeof what === "function" ? what() : what}`);
    await delay(pauseMs);
  }
}
