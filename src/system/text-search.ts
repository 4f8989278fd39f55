import { type Bytes, lowerAscii, toBuffer } from "../message/bytes.js";
import { quoteRegExp } from "../support/regexp.js";
import { optionalAddon } from "./addon.js";

interface TextCalls {
  findInAnyCase(text: Buffer, wanted: Buffer, from: number): number;
}

/** Gives the next place of a match, or -1. The buffer and the text hold the same bytes. */
export type Finder = (buffer: Buffer, text: Bytes, from: number) => number;

/** Looks for ASCII text in any letter case. */
export function finderOf(wanted: Bytes): Finder {
  const addon = optionalAddon<TextCalls>();
  const lower = toBuffer(lowerAscii(wanted));
  if (addon) return (buffer, _, from) => addon.findInAnyCase(buffer, lower, from);
  const regex = new RegExp(quoteRegExp(wanted), "gi");
  return (_, text, from) => {
    regex.lastIndex = from;
    return regex.test(text) ? regex.lastIndex - wanted.length : -1;
  };
}
