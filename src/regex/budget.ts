/** Ends a match that has used up its steps. */
export class OutOfSteps extends Error {}

/** Without back-references the work is at most text times pattern, so only a huge pattern gets this far. */
const STEPS = 8_000_000;
/** With them it can be exponential. This is a few milliseconds. */
const STEPS_WITH_BACK_REFERENCES = 1_000_000;
/** Added for each byte, so that a plain scan of a long text always ends. */
const STEPS_PER_BYTE = 32;

/** The work that one call may still do. */
export class Budget {
  left = 0;

  constructor(private readonly hasBackReference: boolean) {}

  renew(textLength: number): void {
    this.left = (this.hasBackReference ? STEPS_WITH_BACK_REFERENCES : STEPS) + textLength * STEPS_PER_BYTE;
  }

  spend(steps: number): void {
    this.left -= steps;
    if (this.left < 0) throw new OutOfSteps();
  }
}
