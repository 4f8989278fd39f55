/** Node cannot fork, so going into the background means starting again in a session of our own. */
// biome-ignore lint/style/noRestrictedImports: it writes only a word into an empty pipe.
import { closeSync, writeSync } from "node:fs";

/** In the child's environment: the descriptor on which it says that it is ready. */
const READY_FD = "LOGWEIR_READY_FD";
const FIRST_INHERITED_FD = 3;

/** In the child, the function that lets the parent exit. Undefined in any other process. */
export function takeParent(): (() => void) | undefined {
  const fd = Number(process.env[READY_FD]);
  if (!Number.isInteger(fd)) return undefined;
  delete process.env[READY_FD];
  if (fd > FIRST_INHERITED_FD) process.env.LISTEN_PID = String(process.pid);
  return () => {
    try {
      writeSync(fd, "ready");
      closeSync(fd);
    } catch {
      // The parent was interrupted; the daemon has no need of it.
    }
  };
}

/** Resolves with the parent's exit status, once the daemon is ready or has failed. Its errors are shown until then. */
export async function startInBackground(): Promise<number> {
  // biome-ignore lint/style/noRestrictedImports: the parent is no daemon yet, and starts only itself.
  const { spawn } = await import("node:child_process");
  const inherited = process.env.LISTEN_PID === String(process.pid) ? Number(process.env.LISTEN_FDS) || 0 : 0;
  const sockets = Array.from({ length: inherited }, (_, index) => FIRST_INHERITED_FD + index);
  const readyFd = FIRST_INHERITED_FD + inherited;
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1)], {
    detached: true,
    env: { ...process.env, [READY_FD]: String(readyFd) },
    stdio: ["ignore", "ignore", "pipe", ...sockets, "pipe"],
  });
  child.stderr?.pipe(process.stderr);
  return new Promise((resolve, reject) => {
    // One more turn of the loop passes on the errors that were written just before.
    child.stdio[readyFd]?.once("data", () => setImmediate(resolve, 0));
    child.once("close", (code) => resolve(code || 1));
    child.once("error", reject);
  });
}
