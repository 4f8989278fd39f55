import { EMPTY } from "../message/bytes.js";
import { Flag, Message } from "../message/message.js";
import { EPOCH } from "../message/time.js";

/**
 * Stands in a buffer for a message whose rendered text a working file has, and that needs no receipt, fallback or error
 * file. Keeping the message itself until the write returns would cost a busy daemon a quarter more time, all of it in
 * garbage collection.
 */
export const PLACEHOLDER = new Message(EMPTY, { inputName: EMPTY, fromHost: EMPTY, fromIp: EMPTY }, EPOCH);
PLACEHOLDER.flags = Flag.rendered;

/** It compares fields, because a placeholder that was packed and unpacked is no longer the same object. */
export function isPlaceholder({ flags, raw }: Message): boolean {
  return flags === Flag.rendered && raw === "";
}
