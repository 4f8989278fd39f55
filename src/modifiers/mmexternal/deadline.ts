/** A time limit that starts again for each message. It keeps one timer, as a new one each time costs far more. */
export class Deadline {
  private timer: NodeJS.Timeout | undefined = undefined;
  private starts = 0;
  private isRunning = false;

  constructor(
    private readonly ms: number,
    private readonly onMissed: () => void,
  ) {}

  start(): void {
    this.starts++;
    this.isRunning = true;
    this.timer = this.timer?.refresh() ?? setTimeout(() => this.check(), this.ms).unref();
  }

  cancel(): void {
    this.isRunning = false;
  }

  /** Waits for one poll, so that an answer which came while the event loop was held up still counts. */
  private check(): void {
    const { starts } = this;
    setImmediate(() => {
      if (this.isRunning && this.starts === starts) this.onMissed();
    });
  }
}
