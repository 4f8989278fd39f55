import { asBytes } from "../../message/bytes.js";
import type { Origin } from "../../message/message.js";
import { localAddressOf } from "../../module/globals.js";
import type { InputContext } from "../../module/input.js";

/** Gives the origin of this host's own messages, under the name that the host has at that moment. */
export function localOrigin(inputName: string, context: InputContext): () => Origin {
  let origin = {
    inputName: asBytes(inputName),
    fromHost: context.currentHostname,
    fromIp: localAddressOf(context.globals),
  };
  return () => {
    if (origin.fromHost !== context.currentHostname) origin = { ...origin, fromHost: context.currentHostname };
    return origin;
  };
}
