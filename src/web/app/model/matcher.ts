/** Searches in a worker, because only there can a regular expression that backtracks for ever be stopped. */

import type { Marks } from "./marks.js";

export interface Search {
  readonly regexes: readonly RegExp[];
  readonly rows: readonly (readonly string[])[];
}

/** Counted in ticks of a timer, so that a search does not time out because the machine was asleep or busy. */
const MAX_TICKS = 12;
const TICK_MS = 250;

export class Matcher {
  private worker: Promise<Worker> | undefined = undefined;

  /** One at a time. Throws if it takes too long. */
  async search(search: Search): Promise<Marks[]> {
    this.worker ??= new Promise((resolve, reject) => {
      const worker = new Worker("search-worker.js");
      worker.onmessage = () => resolve(worker);
      worker.onerror = () => reject(new Error("The search could not be loaded. Change the filter to try again."));
    });
    let timer: ReturnType<typeof setTimeout> | undefined;
    try {
      const worker = await this.worker;
      return await new Promise((resolve, reject) => {
        let ticks = 0;
        const giveUp = (): void => reject(new Error("This expression takes too long, so it was stopped."));
        timer = setInterval(() => ++ticks > MAX_TICKS && giveUp(), TICK_MS);
        worker.onmessage = ({ data }) => resolve(data as Marks[]);
        worker.onerror = giveUp;
        worker.postMessage(search);
      });
    } catch (error) {
      this.stop();
      throw error;
    } finally {
      clearInterval(timer);
    }
  }

  stop(): void {
    this.worker?.then(
      (worker) => worker.terminate(),
      () => undefined,
    );
    this.worker = undefined;
  }
}
