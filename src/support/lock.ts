/** Runs asynchronous steps one at a time, in the order in which they were asked for. */
export class Lock {
  private last: Promise<unknown> = Promise.resolve();

  /** A step that fails rejects for its caller alone. */
  run<Result>(step: () => Result | Promise<Result>): Promise<Result> {
    const done = this.last.then(step);
    this.last = done.catch(() => undefined);
    return done;
  }

  /** Resolves when the steps that were asked for so far are over. */
  async whenFree(): Promise<void> {
    await this.last;
  }
}
