import { fstatSync, type Stats, statSync } from "node:fs";
import { errorCode } from "../support/errors.js";

const CHECK_INTERVAL_MS = 1000;

/** All watches share one timer, so an idle daemon wakes once a second however many ports it has. */
const checks = new Set<() => void>();
let timer: NodeJS.Timeout | undefined;

function runChecks(): void {
  for (const check of checks) check();
}

/** Notices that a path no longer leads to the device that was opened. Not every driver reports an unplugging. */
export class PathWatch {
  private readonly opened: Stats;
  private check: (() => void) | undefined = undefined;
  private wasMissing = false;

  constructor(
    private readonly path: string,
    fd: number,
  ) {
    this.opened = fstatSync(fd);
  }

  /** `alsoCheck` runs each time that the path is found in order. */
  start(lost: (cause: Error) => void, alsoCheck?: () => void): void {
    this.check = () => {
      const problem = this.problem();
      if (problem === undefined) alsoCheck?.();
      else lost(new Error(`${this.path} ${problem}`));
    };
    checks.add(this.check);
    timer ??= setInterval(runChecks, CHECK_INTERVAL_MS);
  }

  stop(): void {
    if (this.check) checks.delete(this.check);
    if (checks.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  }

  private problem(): string | undefined {
    try {
      const { dev, ino } = statSync(this.path);
      this.wasMissing = false;
      return dev === this.opened.dev && ino === this.opened.ino ? undefined : "now leads to another device";
    } catch (error) {
      // After privileges are dropped, the path may be out of sight while the device still works.
      if (errorCode(error) !== "ENOENT") return undefined;
      // udev removes a link for a moment when it renews it.
      if (this.wasMissing) return "is gone";
      this.wasMissing = true;
      return undefined;
    }
  }
}
