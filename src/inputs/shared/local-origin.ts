import { asBytes } from "../../message/bytes.js";
import type { Origin } from "../../message/message.js";
import type { InputContext } from "../../module/input.js";

/** Gives the origin of this host's own messages, under the name that the host has at that moment. */
export function localOrigin(inputName: string, context: InputContext): () => Origin {
  let origin = { inputName: asBytes(inputName), fromHost: context.currentHostname, fromIp: asBytes("127.0.0.1") };
  return () => {
    if (origin.fromHost !== context.currentHostname) origin = { ...origin, fromHost: context.currentHostname };
    return origin;
  };
}
