import type { Link } from "../../serial/link.js";
import type { Owner } from "./owner.js";

/**
 * Sends the keep-alive text, if the input has one, until the timer is cleared. A turn is left out while `isBusy`, and
 * after a user of the console has typed, so that the text never lands in the middle of something else.
 */
export function keepAlive(link: Link, { settings, console }: Owner, isBusy: () => boolean): NodeJS.Timeout | undefined {
  const text = settings["keepAlive.text"];
  if (text === undefined) return undefined;
  let { inputs } = console;
  return setInterval(() => {
    if (inputs === console.inputs && !isBusy()) link.write?.(text);
    inputs = console.inputs;
  }, settings["keepAlive.interval"] * 1000);
}
