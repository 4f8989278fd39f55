/**
 * Log text is bytes. A Bytes is a JavaScript string with one character (0 to 255) for each byte, so invalid UTF-8
 * survives and positions count bytes. `toUpperCase`, `trim` and `\s` misread bytes above 127: use the functions here.
 */
import { isUtf8 } from "node:buffer";

export type Bytes = ByteMethods & string;

declare const byteString: unique symbol;

interface ByteMethods {
  readonly [byteString]: true;
  slice(start?: number, end?: number): Bytes;
  split(separator: string, limit?: number): Bytes[];
}

const NON_ASCII = /[^\0-\x7f]/;

export const EMPTY = "" as Bytes;
/** The byte order mark of UTF-8. */
export const BOM = "\xef\xbb\xbf" as Bytes;

/** For text that is already one character a byte: an ASCII literal, a number, or Bytes joined with `+`. */
export function asBytes(text: string): Bytes {
  return text as Bytes;
}

export function bytesOf(buffer: Buffer, start = 0, end = buffer.length): Bytes {
  return buffer.toString("latin1", start, end) as Bytes;
}

export function toBuffer(bytes: Bytes): Buffer {
  return Buffer.from(bytes, "latin1");
}

export function isAscii(text: string): boolean {
  return !NON_ASCII.test(text);
}

export function encodeUtf8(text: string): Bytes {
  return isAscii(text) ? (text as Bytes) : bytesOf(Buffer.from(text, "utf8"));
}

/** Invalid sequences become U+FFFD. */
export function decodeUtf8(bytes: Bytes): string {
  return isAscii(bytes) ? bytes : toBuffer(bytes).toString("utf8");
}

/** Invalid sequences become U+FFFD, as JSON and XML cannot hold them. */
export function validUtf8(text: Bytes): Bytes {
  return isAscii(text) || isUtf8(toBuffer(text)) ? text : encodeUtf8(decodeUtf8(text));
}

/** A slice keeps the whole batch that it was cut from alive; this copy does not. */
export function detached(bytes: Bytes): Bytes {
  // V8 copies a join into a new flat string before it slices it.
  return ` ${bytes}`.slice(1) as Bytes;
}

/** A copy like `detached`, for a name that is looked up for each message. V8 compares two such by their addresses alone. */
export function interned(bytes: Bytes): Bytes {
  return Object.keys({ __proto__: null, [detached(bytes)]: 0 })[0] as Bytes;
}

export function lowerAscii(bytes: Bytes): Bytes {
  return (isAscii(bytes) ? bytes.toLowerCase() : bytes.replace(/[A-Z]+/g, (run) => run.toLowerCase())) as Bytes;
}

export function upperAscii(bytes: Bytes): Bytes {
  return (isAscii(bytes) ? bytes.toUpperCase() : bytes.replace(/[a-z]+/g, (run) => run.toUpperCase())) as Bytes;
}

/** C's isspace. */
export function isSpace(code: number): boolean {
  return code === 32 || (code >= 9 && code <= 13);
}

export function isDigit(code: number): boolean {
  return code >= 48 && code <= 57;
}

export function trimStartAscii(bytes: Bytes): Bytes {
  let start = 0;
  while (start < bytes.length && isSpace(bytes.charCodeAt(start))) start++;
  return bytes.slice(start);
}

export function trimEndAscii(bytes: Bytes): Bytes {
  let end = bytes.length;
  while (end > 0 && isSpace(bytes.charCodeAt(end - 1))) end--;
  return bytes.slice(0, end);
}
