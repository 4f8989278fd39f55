import { requireAddon } from "./addon.js";

interface LimitCalls {
  setOpenFileLimit(count: number): void;
}

/** Sets the soft and the hard limit. Raising the hard one needs privileges; a refusal is thrown. */
export function setOpenFileLimit(count: number): void {
  requireAddon<LimitCalls>("maxOpenFiles").setOpenFileLimit(count);
}
