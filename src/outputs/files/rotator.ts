/** Decides where a file ends, always between two records, and moves it away. */

import { asBytes, type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { localOffsetMinutes } from "../../message/time.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import * as fs from "../../system/file-calls.js";
import { runProgram } from "../programs/run.js";
import { stampOf, tidyArchives } from "./archives.js";
import type { Handle } from "./handle.js";
import type { FileSettings, Rotation } from "./model.js";
import type { NextWrite } from "./next-write.js";

/** A rename that failed, or a command that left the file as large as it was, is not tried again any sooner. */
const PAUSE_MS = 10_000;

/** Periods are counted on the local clock, so that a day ends at midnight and an hour on the hour. */
function periodOf(timeMs: number, everyMs: number): number {
  return Math.floor((timeMs + localOffsetMinutes(timeMs / 1000) * 60_000) / everyMs);
}

export class Rotator {
  private lastStampMs = 0;
  private renameAfterMs = 0;
  private failure: { readonly error: Error; readonly untilMs: number } | undefined = undefined;

  constructor(
    private readonly path: Bytes,
    rotation: Rotation,
    settings: FileSettings,
  ) {
    // An earlier run may have been ended in the middle of this.
    tidyArchives(path, rotation, settings);
  }

  /** What the file may still take. Undefined if it must be rotated first. */
  portion(
    handle: Handle,
    records: NextWrite,
    limit: number,
    rotation: Rotation,
    { header }: FileSettings,
  ): Buffer | undefined {
    const { sizeLimit, size = Number.POSITIVE_INFINITY, everyMs } = rotation;
    if (records.torn > 0) return records.peek(1, "if-first");
    if (sizeLimit !== undefined) {
      return handle.size >= sizeLimit ? undefined : records.peek(Math.min(limit, sizeLimit - handle.size), "always");
    }
    if (monotonicMs() < this.renameAfterMs) return records.peek(limit, "if-first");
    const headerBytes = header?.length ?? 0;
    if (handle.size <= headerBytes) return records.peek(Math.max(0, Math.min(limit, size - headerBytes)), "if-first");
    if (everyMs && periodOf(handle.lastWriteMs, everyMs) !== periodOf(Date.now(), everyMs)) return undefined;
    const room = Math.max(0, size - handle.size);
    const portion = records.peek(Math.min(limit, room), "if-first");
    return portion.length > room ? undefined : portion;
  }

  /** Whether the command is due even if no further record comes. */
  isFull(handle: Handle, { sizeLimit, command }: Rotation): boolean {
    return command !== undefined && sizeLimit !== undefined && handle.size >= sizeLimit;
  }

  /** The handle is closed by now. Throws if the file stays at its rotation.sizeLimit. */
  async rotate(handle: Handle, rotation: Rotation, settings: FileSettings): Promise<void> {
    const status = await settings.lane.call(fs.stat, this.path).catch(fs.unlessMissing);
    // Someone else may have moved or emptied it just now.
    if (!status || !fs.isSameFile(status, handle.status) || status.size < handle.size) return;
    try {
      if (rotation.sizeLimit === undefined) await this.archive(handle, rotation, settings);
      else await this.runCommand(rotation.sizeLimit, rotation, settings);
      settings.account.count("rotations");
    } catch (error) {
      if (rotation.sizeLimit !== undefined) throw error;
      // A file that grows too long is better than one that takes nothing.
      settings.account.notice("rotation", `cannot rotate a file, and goes on writing to it: ${describeError(error)}`);
      this.renameAfterMs = monotonicMs() + PAUSE_MS;
    }
  }

  /** One rename, so a crash leaves either the old state or the new. */
  private async archive({ lastWriteMs }: Handle, rotation: Rotation, settings: FileSettings): Promise<void> {
    const { path } = this;
    const { lane } = settings;
    const isTaken = async (stampMs: number): Promise<boolean> => {
      const names = ["", ".gz"].map((extension) => asBytes(path + stampOf(stampMs) + extension));
      return (await Promise.all(names.map((name) => lane.call(fs.stat, name).catch(fs.unlessMissing)))).some(Boolean);
    };
    // Archives made in quick succession get rising stamps, so none replaces another. After a large step of the clock,
    // the stamps follow the clock.
    const isSoonAfter = Math.abs(lastWriteMs - this.lastStampMs) < PAUSE_MS;
    this.lastStampMs = Math.max(Math.floor(lastWriteMs), isSoonAfter ? this.lastStampMs + 1 : 0);
    while (await isTaken(this.lastStampMs)) this.lastStampMs++;
    await lane.call(fs.rename, path, asBytes(path + stampOf(this.lastStampMs)));
    tidyArchives(path, rotation, settings, stampOf(this.lastStampMs));
  }

  private async runCommand(limit: number, { command, passesPath }: Rotation, settings: FileSettings): Promise<void> {
    const full = `${decodeUtf8(this.path)} has reached rotation.sizeLimit`;
    if (command === undefined) throw new Error(`${full}, and there is no rotation.sizeLimitCommand`);
    if (this.failure && monotonicMs() < this.failure.untilMs) throw this.failure.error;
    const trouble = await runProgram(passesPath ? [...command, decodeUtf8(this.path)] : command).catch(describeError);
    if (trouble !== undefined) settings.account.notice("rotation", `${full}, and ${trouble}`);
    if (((await settings.lane.call(fs.stat, this.path).catch(fs.unlessMissing))?.size ?? 0) < limit) return;
    const error = new Error(`${full}, and ${trouble ?? `${command[0]} did not move it away`}`);
    this.failure = { error, untilMs: monotonicMs() + PAUSE_MS };
    throw error;
  }
}
