import { requireAddon } from "./addon.js";

interface KernelLogCalls {
  setConsoleLogLevel(level: number): void;
}

/** The console then shows kernel messages more severe than this level, from 1 to 8. */
export function setConsoleLogLevel(level: number): void {
  requireAddon<KernelLogCalls>("consoleLogLevel").setConsoleLogLevel(level);
}
