import { type Bytes, encodeUtf8 } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { STALL_MS } from "../support/timing.js";
import { type FileStatus, isSameFile, stat } from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import { type LinkListener, laneOf } from "./link.js";

const CHECK_INTERVAL_MS = 1000;

/** All watches share one timer and one lane, so an idle daemon wakes once a second however many ports it has. */
const checks = new Set<() => void>();
let timer: NodeJS.Timeout | undefined;

function runChecks(): void {
  for (const check of checks) check();
}

/** Notices that a path no longer leads to the device that was opened. Not every driver reports an unplugging. */
export class PathWatch {
  private readonly pathBytes: Bytes;
  private check: (() => void) | undefined = undefined;
  private runningChecks = 0;
  private wasMissing = false;
  private hangs = false;

  constructor(
    private readonly path: string,
    private readonly opened: FileStatus,
  ) {
    this.pathBytes = encodeUtf8(path);
  }

  /** `alsoCheck` runs each time that the path is found in order. */
  start(listener: Pick<LinkListener, "pathHangs" | "lost">, alsoCheck?: () => void): void {
    const check = async (): Promise<void> => {
      if (this.runningChecks > 1) return;
      const found = await this.look();
      if (!checks.has(check)) return;
      const hangs = errorCode(found) === "ETIMEDOUT";
      const silence = `the file system of ${this.path} has not answered for ${STALL_MS / 1000} s`;
      if (hangs || this.hangs) listener.pathHangs?.(hangs ? new Error(silence) : undefined);
      this.hangs = hangs;
      const problem = this.problemWith(found);
      if (problem === undefined) alsoCheck?.();
      else listener.lost(new Error(`${this.path} ${problem}`));
    };
    this.check = check;
    checks.add(check);
    timer ??= setInterval(runChecks, CHECK_INTERVAL_MS);
  }

  stop(): void {
    if (this.check) checks.delete(this.check);
    if (checks.size > 0) return;
    clearInterval(timer);
    timer = undefined;
  }

  /** A check that is late may only be waiting behind other paths, so the device's own lane decides whether it hangs. */
  private async look(): Promise<FileStatus | Error> {
    const isLate = this.runningChecks++ > 0;
    try {
      const { path, pathBytes } = this;
      return await (isLate ? laneOf(path).callInTime(stat, pathBytes) : Lane.of("device paths").call(stat, pathBytes));
    } catch (error) {
      return error as Error;
    } finally {
      this.runningChecks--;
    }
  }

  private problemWith(found: FileStatus | Error): string | undefined {
    if (!(found instanceof Error)) {
      this.wasMissing = false;
      return isSameFile(found, this.opened) ? undefined : "now leads to another device";
    }
    // After privileges are dropped, the path may be out of sight while the device still works.
    if (errorCode(found) !== "ENOENT") return undefined;
    // udev removes a link for a moment when it renews it.
    if (this.wasMissing) return "is gone";
    this.wasMissing = true;
    return undefined;
  }
}
