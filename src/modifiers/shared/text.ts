import { asBytes, type Bytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";

/**
 * Changes `msg`, and the same text within `rawmsg`, so that what was removed from one cannot be written through the
 * other. An input may have added to `msg` or decoded it; then all of `rawmsg` is rewritten.
 */
export function rewriteText(message: Message, rewrite: (text: Bytes) => Bytes): void {
  const { msg, raw } = message;
  const rewritten = rewrite(msg);
  if (rewritten === msg) return;
  message.msg = rewritten;
  message.raw = raw.endsWith(msg) ? asBytes(raw.slice(0, raw.length - msg.length) + rewritten) : rewrite(raw);
}
