import { backoffMs } from "../support/backoff.js";
import type { ActionSettings } from "./parameters.js";

const FIRST_PAUSE_MS = 100;
/** Short enough that a target which is back is noticed soon, long enough to cost nothing. */
const DEFAULT_MAX_PAUSE_SECONDS = 10;
/** rsyslog's default of action.resumeIntervalMax. */
const MAX_INTERVAL_SECONDS = 1800;

/** The pause after the nth failure in a row, counting from 1. */
export function retryPauseMs(failures: number, settings: ActionSettings, usualMax = DEFAULT_MAX_PAUSE_SECONDS): number {
  const { "action.resumeInterval": interval, "action.resumeIntervalMax": max } = settings;
  const jitterMs = Math.random() * settings["action.resumeJitter"] * 1000;
  if (interval === undefined) return backoffMs(failures, FIRST_PAUSE_MS, (max ?? usualMax) * 1000) + jitterMs;
  const seconds = Math.min((Math.floor(failures / 10) + 1) * interval, max ?? Math.max(interval, MAX_INTERVAL_SECONDS));
  return Math.max(FIRST_PAUSE_MS, seconds * 1000) + jitterMs;
}
