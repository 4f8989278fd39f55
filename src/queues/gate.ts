/** Past the light delay mark, a source that can wait does so for this long after each batch, as in rsyslog. */
const LIGHT_DELAY_MS = 1000;

export type Pressure = "none" | "light" | "full";

/** Holds back the sources that can wait. */
export class Gate {
  private opening: { readonly promise: Promise<void>; readonly resolve: () => void } | undefined = undefined;
  private lightTimer: NodeJS.Timeout | undefined = undefined;
  private lightDelayServed = false;

  constructor(private readonly pressure: () => Pressure) {}

  get closed(): boolean {
    const pressure = this.pressure();
    return pressure === "full" || (pressure === "light" && !this.lightDelayServed);
  }

  whenOpen(): Promise<void> {
    if (!this.closed) return Promise.resolve();
    if (this.opening) return this.opening.promise;
    let resolve = (): void => {};
    const promise = new Promise<void>((settle) => {
      resolve = settle;
    });
    this.opening = { promise, resolve };
    this.lightTimer = setTimeout(() => {
      this.lightDelayServed = true;
      this.check();
    }, LIGHT_DELAY_MS).unref();
    return promise;
  }

  /** A batch from a source that can wait has come through. */
  passed(): void {
    if (!this.opening) this.lightDelayServed = false;
  }

  /** Call it whenever the pressure may have fallen. */
  check(): void {
    if (!this.opening || this.closed) return;
    clearTimeout(this.lightTimer);
    this.opening.resolve();
    this.opening = undefined;
  }
}
