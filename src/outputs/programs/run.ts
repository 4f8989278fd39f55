/** Starting other programs. No shell is ever involved, so an argument is only ever an argument. */
import type { ChildProcess, StdioOptions } from "node:child_process";
import { once } from "node:events";
import { describeError, errorCode } from "../../support/errors.js";
import { settlesWithin } from "../../support/timing.js";
import { probeProgram } from "../../system/programs.js";

const RUN_TIMEOUT_MS = 60_000;
/** What systemd has told the daemon is not meant for its children. */
const PRIVATE_VARIABLES = /^(NOTIFY_SOCKET|LISTEN_(PID|FDS|FDNAMES)|WATCHDOG_(PID|USEC))$/;

export interface Started {
  readonly child: ChildProcess;
  /** Resolves with how it ended, in words; undefined for status 0. */
  readonly ended: Promise<string | undefined>;
}

/** Throws if the program cannot be started. */
export async function startProgram([program = "", ...args]: readonly string[], stdio: StdioOptions): Promise<Started> {
  // biome-ignore lint/style/noRestrictedImports: probeProgram comes first.
  const { spawn } = await import("node:child_process");
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !PRIVATE_VARIABLES.test(name)));
  try {
    await probeProgram(program);
    // In its own session, it gets no Ctrl-C that is meant for the daemon, and so can finish its input.
    const child = spawn(program, args, { stdio, env, detached: true });
    const ended = new Promise<string | undefined>((resolve) => {
      child.once("exit", (status, signal) => {
        resolve(
          status === 0 ? undefined : `${program} ${signal ? `was ended by ${signal}` : `exited with status ${status}`}`,
        );
      });
    });
    await once(child, "spawn");
    // From here on, an error only says that a signal came too late.
    child.on("error", () => undefined);
    return { child, ended };
  } catch (cause) {
    const code = errorCode(cause);
    const reason =
      code === "ENOENT"
        ? "it or its interpreter does not exist"
        : code === "EACCES"
          ? "permission denied"
          : describeError(cause);
    throw Object.assign(new Error(`cannot start ${program}: ${reason}`, { cause }), { code });
  }
}

/** Kills a program with all that it has started. */
export function killProgram({ pid }: ChildProcess): void {
  try {
    if (pid !== undefined) process.kill(-pid, "SIGKILL");
  } catch {
    // They have all ended by themselves.
  }
}

/**
 * Runs a program to its end, and kills one that takes too long. Resolves with what went wrong, if anything.
 * After an abort it is left to finish alone.
 */
export async function runProgram(command: readonly string[], signal?: AbortSignal): Promise<string | undefined> {
  const started = await startProgram(command, "ignore");
  if (await settlesWithin(started.ended, RUN_TIMEOUT_MS, signal)) return started.ended;
  started.child.unref();
  if (signal?.aborted) return undefined;
  killProgram(started.child);
  return `${command[0]} was killed after ${RUN_TIMEOUT_MS / 1000} s`;
}
