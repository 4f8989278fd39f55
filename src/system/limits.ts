import { optionalAddon, requireAddon } from "./addon.js";
import { openFileLimitChanged } from "./descriptors.js";

interface LimitCalls {
  setOpenFileLimit(count: number): void;
  returnFreeMemory(): void;
  shareOneHeap(): void;
  exitAfter(ms: number, status: number): void;
}

/** Sets the soft and the hard limit. Raising the hard one needs privileges; a refusal is thrown. */
export function setOpenFileLimit(count: number): void {
  requireAddon<LimitCalls>("maxOpenFiles").setOpenFileLimit(count);
  openFileLimitChanged();
}

/** Gives the kernel the pages that the C library holds on to after they were freed. */
export function returnFreeMemory(): void {
  optionalAddon<LimitCalls>()?.returnFreeMemory();
}

/** Ends the process after that time, whatever its threads are doing then. */
export function exitAfter(ms: number, status: number): void {
  optionalAddon<LimitCalls>()?.exitAfter(ms, status);
}

/** The C library would give each new thread a heap of its own, and each would keep its own free megabytes. */
export function shareOneHeap(): void {
  optionalAddon<LimitCalls>()?.shareOneHeap();
}
