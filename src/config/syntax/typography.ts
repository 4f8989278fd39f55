/** Characters that look like syntax and are not. They come with text pasted from a web page or a word processor. */
import { isUtf8 } from "node:buffer";
import { type Bytes, decodeUtf8, encodeUtf8, isAscii, toBuffer } from "../../message/bytes.js";
import type { Diagnostic, Span } from "../../support/diagnostic.js";

const LOOK_ALIKES: readonly (readonly [pattern: RegExp, name: string, hint: string])[] = [
  [/[\u201c-\u201f\u2033\u00ab\u00bb\uff02]/, "a typographic quote", 'replace it with a plain "'],
  [/[\u2018-\u201b\u2032\u00b4]/, "a typographic quote", "replace it with a plain '"],
  [/[\u00a0\u202f\u2007]/, "a no-break space", "replace it with a plain space"],
  [/[\u2000-\u200a\u205f\u3000\u2028\u2029]/, "a typographic space", "replace it with a plain space"],
  [/[\u200b-\u200f\u2060\ufeff\u00ad]/, "an invisible character", "delete it"],
  [/[\u2010-\u2015\u2212]/, "a typographic dash", "replace it with a plain -"],
];

/** Where Windows-1252 differs from Latin-1. */
const WINDOWS_1252: Readonly<Record<string, string>> = {
  "\x84": "\u201e",
  "\x91": "\u2018",
  "\x92": "\u2019",
  "\x93": "\u201c",
  "\x94": "\u201d",
  "\x96": "\u2013",
  "\x97": "\u2014",
};

export function isValidUtf8(bytes: Bytes): boolean {
  return isAscii(bytes) || isUtf8(toBuffer(bytes));
}

/** Text that is no UTF-8 is taken for Windows-1252, one character a byte. */
export function readable(bytes: Bytes): string {
  if (isValidUtf8(bytes)) return decodeUtf8(bytes);
  return bytes.replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252[byte] ?? byte);
}

/** An error that names the first such character in the span. */
export function findLookAlike({ source, start, end }: Span): Diagnostic | undefined {
  const bytes = source.text.slice(start, end);
  if (isAscii(bytes)) return undefined;
  const text = readable(bytes);
  const widthOf = (part: string): number => (text.length === bytes.length ? part : encodeUtf8(part)).length;
  for (const { 0: character, index } of text.matchAll(/[^\0-\x7f]/g)) {
    const [, name, hint] = LOOK_ALIKES.find(([pattern]) => pattern.test(character)) ?? [];
    if (name === undefined) continue;
    const at = start + widthOf(text.slice(0, index));
    const code = character.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0");
    return {
      severity: "error",
      code: "typographic-character",
      message: `this is ${name} (U+${code}), probably pasted from a web page or a document`,
      span: { source, start: at, end: at + widthOf(character) },
      hint,
    };
  }
  return undefined;
}
