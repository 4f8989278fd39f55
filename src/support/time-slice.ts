/**
 * Shares the JavaScript thread by time. Bulk work (connections, followed files, backlogs) gets one slice of each turn
 * of the event loop, in order of asking. Local sockets, serial ports, the control socket and finished writes never
 * ask, so they wait for one slice at most.
 */
import { setImmediate as nextTurn } from "node:timers/promises";
import { monotonicMs } from "./timing.js";

/** A file's first write takes some five turns, and a local message must be written within 250 ms. */
const SLICE_MS = 5;

let sliceEndsMs: number | undefined;
const waiting: (() => void)[] = [];

/** Whether bulk work must `await nextSlice()` before its next step. */
export function sliceIsOver(): boolean {
  if (sliceEndsMs !== undefined) return monotonicMs() >= sliceEndsMs;
  void runSlices();
  return false;
}

/** Resolves in a later turn, when those that asked earlier have had their step. */
export function nextSlice(): Promise<void> {
  if (sliceEndsMs === undefined) void runSlices();
  return new Promise((resolve) => waiting.push(resolve));
}

async function runSlices(): Promise<void> {
  sliceEndsMs = monotonicMs() + SLICE_MS;
  await nextTurn();
  while (waiting.length > 0) {
    sliceEndsMs = monotonicMs() + SLICE_MS;
    for (let left = waiting.length; left > 0 && monotonicMs() < sliceEndsMs; left--) {
      waiting.shift()?.();
      // Lets the step that was just woken run, so that its time counts.
      await new Promise(process.nextTick);
    }
    await nextTurn();
  }
  sliceEndsMs = undefined;
}
