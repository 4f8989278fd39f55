import { Backoff } from "../support/backoff.js";
import type { ActionSettings } from "./parameters.js";

const FIRST_PAUSE_MS = 100;
/** Short enough that a target which is back is noticed soon, long enough to cost nothing. */
const DEFAULT_MAX_PAUSE_SECONDS = 10;
/** rsyslog's default of action.resumeIntervalMax. */
const MAX_INTERVAL_SECONDS = 1800;

/** Gives the pause in milliseconds after the nth failure in a row, counting from 1. */
export function retrySchedule(settings: ActionSettings): (failures: number) => number {
  const pauseAfter = growingPause(settings);
  return (failures) => pauseAfter(failures) + Math.random() * settings["action.resumeJitter"] * 1000;
}

function growingPause(settings: ActionSettings): (failures: number) => number {
  const interval = settings["action.resumeInterval"];
  const max = settings["action.resumeIntervalMax"];
  if (interval !== undefined) {
    return (failures) => {
      const seconds = Math.min(
        (Math.floor(failures / 10) + 1) * interval,
        max ?? Math.max(interval, MAX_INTERVAL_SECONDS),
      );
      return Math.max(FIRST_PAUSE_MS, seconds * 1000 * (1 + 0.1 * Math.random()));
    };
  }
  const backoff = new Backoff(FIRST_PAUSE_MS, (max ?? DEFAULT_MAX_PAUSE_SECONDS) * 1000);
  return (failures) => {
    if (failures === 1) backoff.reset();
    return backoff.next();
  };
}
