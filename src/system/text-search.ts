import { type Bytes, bytesOf, lowerAscii, toBuffer } from "../message/bytes.js";
import { quoteRegExp } from "../support/regexp.js";
import { optionalAddon } from "./addon.js";

interface TextCalls {
  findInAnyCase(text: Buffer, wanted: Buffer, from: number): number;
  hasControlBytes(bytes: Uint8Array): boolean;
}

/** Whether any byte is below a space, other than a line feed. Without the addon it does not look, and says yes. */
export function mayHaveControlBytes(bytes: Uint8Array): boolean {
  return optionalAddon<TextCalls>()?.hasControlBytes(bytes) ?? true;
}

/** Gives the next place of a match, or -1. */
export type Finder = (buffer: Buffer, from: number) => number;

/** Looks for ASCII text in any letter case. */
export function finderOf(wanted: Bytes): Finder {
  const addon = optionalAddon<TextCalls>();
  const lower = toBuffer(lowerAscii(wanted));
  if (addon) return (buffer, from) => addon.findInAnyCase(buffer, lower, from);
  const regex = new RegExp(quoteRegExp(wanted), "gi");
  let last: { readonly buffer: Buffer; readonly text: Bytes } | undefined;
  return (buffer, from) => {
    if (last?.buffer !== buffer) last = { buffer, text: bytesOf(buffer) };
    regex.lastIndex = from;
    return regex.test(last.text) ? regex.lastIndex - wanted.length : -1;
  };
}
