/**
 * Writes to the terminals of those who are logged in. A user can stop a terminal at any time, so none is waited for
 * long.
 */

import { constants } from "node:fs";
import { isatty } from "node:tty";
import { asBytes, type Bytes, encodeUtf8, toBuffer } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Outcome, Output } from "../../module/output.js";
import type { Account } from "../../stats/account.js";
import { describeError, errorCode } from "../../support/errors.js";
import { FixedWindow } from "../../support/fixed-window.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import * as fs from "../../system/file-calls.js";
import { Lane } from "../../system/lane.js";
import { isRunning } from "../../system/locks.js";
import { type Login, listLogins } from "../../system/logins.js";
import { isTerminalPath } from "./terminal-template.js";

const FLAGS = constants.O_WRONLY | constants.O_NOCTTY | constants.O_NONBLOCK | constants.O_NOFOLLOW;
/** How long one batch waits for a terminal that took the last one whole. */
const PATIENCE_MS = 1000;
const POLL_MS = 10;

/** How much of a text a terminal took, and why not all. */
interface Shown {
  readonly bytes: number;
  readonly trouble?: string;
}

export class UserTerminals implements Output {
  readonly batchSize = 64;
  readonly bestEffort = true;
  private readonly lane = Lane.of("logins");
  /** The terminals that did not take all of the last batch. */
  private slow = new Set<string>();
  private readonly window: FixedWindow;

  constructor(
    /** Undefined for everybody. */
    private readonly users: readonly string[] | undefined,
    private readonly render: (message: Message) => Bytes,
    private readonly account: Account,
    /** An interval of 0 is no limit. */
    private readonly limit = { intervalMs: 0, burst: 0 },
  ) {
    this.window = new FixedWindow(limit.intervalMs);
  }

  async deliver(batch: readonly Message[]): Promise<Outcome> {
    const { window, limit } = this;
    const count = limit.intervalMs > 0 ? Math.min(batch.length, limit.burst - window.used()) : batch.length;
    const { rejected = [] } = count > 0 ? await this.showAll(batch.slice(0, count)) : {};
    window.add(count);
    const excess = batch.slice(count).map((_, offset) => ({ index: count + offset, reason: "rate-limit" }));
    return { rejected: [...rejected, ...excess] };
  }

  close(): void {}

  /** A message is delivered if it reached one terminal, or if there was none to reach. */
  private async showAll(batch: readonly Message[]): Promise<Outcome> {
    const logins = (await listLogins()).filter(({ user }) => this.users?.includes(user) ?? user !== "");
    const byPath = new Map(logins.map((login) => [`/dev/${login.terminal}`, login]));
    // Other programs write utmp, and merely opening some devices, such as a watchdog, has an effect.
    const terminals = [...byPath].filter(([path]) => isTerminalPath(path) && !path.includes(".."));
    if (terminals.length === 0) return {};
    const texts = batch.map(this.render);
    const data = toBuffer(asBytes(texts.join("")));
    const wasSlow = this.slow;
    this.slow = new Set();
    const attempts = terminals.map(([path, login]) => this.show(path, login, data, wasSlow.has(path)));
    const results = (await Promise.all(attempts)).filter((shown) => shown !== undefined);
    const troubles = results.flatMap(({ trouble }) => trouble ?? []);
    const [reason] = troubles;
    if (reason === undefined) return {};
    this.account.count("terminals.skipped", troubles.length);
    if (troubles.length < results.length) this.account.notice("terminal", `skipped a terminal: ${reason}`);
    let unspent = Math.max(...results.map(({ bytes }) => bytes));
    const rejected = texts.flatMap(({ length }, index) => {
      unspent -= length;
      return unspent < 0 ? [{ index, reason }] : [];
    });
    return { rejected };
  }

  /** Undefined if the login turns out to be over. */
  private async show(path: string, login: Login, data: Buffer, isSlow: boolean): Promise<Shown | undefined> {
    const deadlineMs = monotonicMs() + (isSlow ? 0 : PATIENCE_MS);
    let bytes = 0;
    let fd: number | undefined;
    try {
      fd = await this.lane.call(fs.open, encodeUtf8(path), FLAGS, 0);
      // After a login that crashed, the terminal may be another user's, who must not read these messages.
      if (!isatty(fd) || (this.users && (await this.lane.call(fs.fstat, fd)).uid !== 0 && !isRunning(login.pid)))
        return undefined;
      for (;;) {
        bytes += await this.lane.call(fs.write, fd, data.subarray(bytes)).catch(noneIfFull);
        if (bytes === data.length) return { bytes };
        if (monotonicMs() >= deadlineMs) break;
        await sleep(POLL_MS);
      }
      this.slow.add(path);
      return { bytes, trouble: `${path} of ${login.user} takes no more output` };
    } catch (error) {
      if (["ENOENT", "ENXIO", "EIO"].includes(errorCode(error) ?? "")) return undefined;
      return { bytes, trouble: describeError(error) };
    } finally {
      if (fd !== undefined) await this.lane.call(fs.close, fd).catch(() => undefined);
    }
  }
}

function noneIfFull(error: unknown): number {
  if (errorCode(error) === "EAGAIN") return 0;
  throw error;
}
