import { setImmediate as nextTurn } from "node:timers/promises";
import { monotonicMs } from "./timing.js";

/** Several times the slice of the inputs, so that what was read in one turn of the event loop can leave in the same turn. */
const TURN_MS = 15;

let turnStartedMs: number | undefined;

function turnIsOver(): boolean {
  if (turnStartedMs !== undefined) return monotonicMs() - turnStartedMs > TURN_MS;
  turnStartedMs = monotonicMs();
  setImmediate(() => {
    turnStartedMs = undefined;
  });
  return false;
}

/**
 * Runs a step of delivery soon after it is woken, but never inside its caller, who may be in the middle of the rules.
 * All pumps together get a limited time in each turn of the event loop, so no backlog keeps the thread to itself.
 */
export class Pump {
  private isAwake = false;

  constructor(private readonly step: () => void) {}

  readonly wake = (): void => {
    if (!this.isAwake) void this.run();
  };

  private async run(): Promise<void> {
    this.isAwake = true;
    await undefined;
    while (turnIsOver()) await nextTurn();
    this.isAwake = false;
    this.step();
  }
}
