import { errorCode } from "../support/errors.js";
import { optionalAddon } from "./addon.js";

const POLL_MS = 1000;

export interface ReadableWatch {
  /** Asks for the next call. */
  arm(): void;
  /** Comes before closing the descriptor. A call that was on its way may still arrive. */
  close(): void;
}

interface WatchCalls {
  ReadableWatch: new (fd: number, onReadable: () => void) => ReadableWatch;
}

/** Calls back after a second, whether or not there is something to read. */
function pollReadable(onReadable: () => void): ReadableWatch {
  const timer = setTimeout(onReadable, POLL_MS);
  return { arm: () => timer.refresh(), close: () => clearTimeout(timer) };
}

/** Calls back once when the descriptor may be readable. It polls for a plain file, and without the addon. */
export function watchReadable(fd: number, onReadable: () => void): ReadableWatch {
  const addon = optionalAddon<WatchCalls>();
  try {
    if (addon) return new addon.ReadableWatch(fd, onReadable);
  } catch (error) {
    if (errorCode(error) !== "EPERM") throw error;
  }
  return pollReadable(onReadable);
}
