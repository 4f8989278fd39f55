/** Each folder, name and file of an input has a task of its own, so one that hangs or fails holds up no other. */
import type { Account } from "../../stats/account.js";
import { Backoff } from "../../support/backoff.js";

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 3000;

/** What the tasks of one input share. The input is down while any of them fails. */
export class Tasks {
  stopped = false;
  private readonly failing = new Set<object>();
  private untried = 0;
  private onAllTried: () => void = () => undefined;

  constructor(private readonly account: Account) {}

  failed(part: object, cause: unknown): void {
    if (this.stopped) return;
    this.failing.add(part);
    this.account.down(cause);
  }

  recovered(part: object): void {
    if (this.failing.delete(part) && this.failing.size === 0 && !this.stopped) this.account.up();
  }

  /** Makes `whenAllTried` wait for this run too. */
  track(run: Promise<void>): void {
    this.untried++;
    void run.then(() => --this.untried === 0 && this.onAllTried());
  }

  whenAllTried(): Promise<void> {
    return new Promise((resolve) => {
      this.onAllTried = resolve;
      if (this.untried === 0) resolve();
    });
  }
}

/** Runs a step when asked, one at a time, and again after a pause if it throws. */
export class Task {
  /** Whether it was asked for since the current step began. */
  due = false;
  isEnded = false;
  private running = false;
  private backoff: Backoff | undefined = undefined;
  private retry: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly tasks: Tasks,
    private readonly step: () => Promise<void>,
  ) {}

  get isFailing(): boolean {
    return this.backoff !== undefined;
  }

  /** Never rejects. If the task was at rest, it resolves when it is at rest again. */
  async request(): Promise<void> {
    this.due = true;
    if (this.running || this.retry) return;
    this.running = true;
    while (this.due && !this.retry && !this.isEnded && !this.tasks.stopped) {
      this.due = false;
      try {
        await this.step();
        this.backoff = undefined;
        this.tasks.recovered(this);
      } catch (error) {
        if (!this.isEnded) this.fail(error);
      }
    }
    this.running = false;
  }

  end(): void {
    this.isEnded = true;
    clearTimeout(this.retry);
    this.tasks.recovered(this);
  }

  private fail(error: unknown): void {
    this.tasks.failed(this, error);
    this.backoff ??= new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
    this.retry = setTimeout(() => {
      this.retry = undefined;
      void this.request();
    }, this.backoff.next()).unref();
  }
}
