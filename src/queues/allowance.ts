import { MIB } from "./limits.js";

/** Some 100,000 usual messages. With V8's slack on top, the daemon then takes about 160 MiB. */
const SHARED_BYTES = 52 * MIB;
/** However much the others hold, so that a dead target does not starve a healthy one. */
const OWN_BYTES = 6 * MIB;

/** The memory that a queue may use. */
export interface Allowance {
  /** `usedBytes` tells it what the queue holds now. */
  limit(usedBytes: number): number;
}

export function fixedAllowance(maxBytes: number): Allowance {
  return { limit: () => maxBytes };
}

let sharedUse = 0;

/** The queues that the config does not ask for share one budget, however many targets are down at once. */
export function sharedAllowance(): Allowance {
  let reported = 0;
  return {
    limit(usedBytes) {
      sharedUse += usedBytes - reported;
      reported = usedBytes;
      return Math.max(OWN_BYTES, SHARED_BYTES - (sharedUse - usedBytes));
    },
  };
}
