/**
 * Shares the JavaScript thread by time. In each turn of the event loop, bulk work (connections, followed files,
 * backlogs) gets two slices: one for work that has just come up, and one for work that waits, in order of asking.
 * So a quiet sender seldom queues behind the busy ones. Local sockets, serial ports, the control socket and finished
 * writes never ask, and wait for these two slices at most.
 */
import { monotonicMs } from "./timing.js";

/** A file's first write takes some five turns, and a local message must be written within 250 ms. */
export const SLICE_MS = 4;

/** Undefined until someone asks in this turn. */
let sliceEndsMs: number | undefined;
let turnEndIsScheduled = false;
const waiting: (() => void)[] = [];

/** Whether bulk work must `await nextSlice()` before its next step. */
export function sliceIsOver(): boolean {
  if (sliceEndsMs !== undefined) return monotonicMs() >= sliceEndsMs;
  sliceEndsMs = monotonicMs() + SLICE_MS;
  scheduleTurnEnd();
  return false;
}

/** Resolves in a later slice, when those that asked earlier have had their step. */
export function nextSlice(): Promise<void> {
  return new Promise(inNextSlice);
}

/** The same for a step that is a function. It must not throw. */
export function inNextSlice(step: () => void): void {
  waiting.push(step);
  scheduleTurnEnd();
}

function scheduleTurnEnd(): void {
  if (turnEndIsScheduled) return;
  turnEndIsScheduled = true;
  setImmediate(atTurnEnd);
}

function atTurnEnd(): void {
  if (waiting.length === 0) endTurn();
  else queueMicrotask(serveWaiting);
}

/**
 * Must be started in a microtask. Only then does `process.nextTick` fire after all the promise callbacks that a step
 * has caused.
 */
async function serveWaiting(): Promise<void> {
  sliceEndsMs = monotonicMs() + SLICE_MS;
  let left = waiting.length;
  do {
    waiting.shift()?.();
    // Lets the promise callbacks of that step run, so that their time counts.
    await new Promise(process.nextTick);
  } while (--left > 0 && !sliceIsOver());
  endTurn();
}

function endTurn(): void {
  sliceEndsMs = undefined;
  turnEndIsScheduled = false;
  if (waiting.length > 0) scheduleTurnEnd();
}
