import { isIP } from "node:net";
import type { Problem } from "../../module/declaration.js";
import { describeError } from "../../support/errors.js";
import { requireAddon } from "../../system/addon.js";

/** That of Ethernet. */
export const USUAL_MTU = 1500;
/** "This network", multicast and above, which no host takes as a source. */
const NO_SOURCE = /^(0|22[4-9]|2[3-5]\d)\./;

export function isSourceAddress(text: string): boolean {
  return isIP(text) === 4 && !NO_SOURCE.test(text);
}

export function* checkSpoofing(targets: readonly string[]): Iterable<Problem> {
  if (targets.some((target) => isIP(target) === 6)) {
    yield { parameter: "target", message: "spoofing works over IPv4 only" };
  }
  try {
    requireAddon("spoofing");
  } catch (error) {
    yield { message: describeError(error) };
  }
}
