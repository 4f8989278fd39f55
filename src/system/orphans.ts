/** A process whose parent has ended becomes a child of process 1, and stays a zombie until that collects it. */
import { optionalAddon } from "./addon.js";

const RETRY_MS = 10;

/** Collects orphans from now on. Node still gets the exit status of each program that it started. */
export function reapOrphans(): void {
  const addon = optionalAddon<{ reapOrphans(): boolean }>();
  if (!addon) return;
  const reap = (): void => {
    if (!addon.reapOrphans()) retry.refresh();
  };
  // The first run is for those that ended before the daemon began.
  const retry = setTimeout(reap, RETRY_MS).unref();
  process.on("SIGCHLD", reap);
}
