import { fileURLToPath } from "node:url";
import { waitForEntry } from "./ledger.js";

/** A socket `log`, a template `text`, and the output of switch-module.js. */
export const SWITCH_CONFIG = `
module(load="imuxsock" sysSock.name="@DIR@/log")
module(load="${fileURLToPath(new URL("switch-module.js", import.meta.url))}")
template(name="text" type="string" string="%msg:2:$%\\n")
`;

/** The numbers of `numbered`, as the template `text` writes them. */
export function counting(count, first = 0) {
  return Array.from({ length: count }, (_, offset) => String(first + offset));
}

/** Waits until an action's entry in the ledger meets a condition, and returns the entry. */
export function waitForAction(daemon, name, condition) {
  const find = async () => (await daemon.status()).actions.find((entry) => entry.name === name);
  return waitForEntry(find, condition);
}
