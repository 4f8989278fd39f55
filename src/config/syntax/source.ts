/** Turns a file, however an editor saved it, into the text that the lexer reads. */
import { closeSync, openSync, readSync } from "node:fs";
import { asBytes, type Bytes, bytesOf, encodeUtf8 } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import { MAX_CONFIG_BYTES } from "./limits.js";

const CHUNK_BYTES = 64 * 1024;

/** Reads in pieces, because a pipe or a device has no size to check beforehand. */
export function readBounded(path: string): Buffer {
  const fd = openSync(path, "r");
  try {
    const chunks: Buffer[] = [];
    const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
    for (let total = 0; total <= MAX_CONFIG_BYTES; ) {
      const length = readSync(fd, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(Buffer.from(chunk.subarray(0, length)));
      total += length;
    }
    throw new Error(`it is larger than ${MAX_CONFIG_BYTES / 2 ** 20} MiB`);
  } finally {
    closeSync(fd);
  }
}

/** "no such file or directory", without the code and the path that Node puts around it. */
export function describeFileError(error: unknown): string {
  return describeError(error).replace(/^E[A-Z]+: ([^,]+),.*/s, "$1");
}

function decodeUtf16(content: Buffer, bigEndian: boolean): string {
  const units = Buffer.from(content.subarray(0, content.length & ~1));
  return (bigEndian ? units.swap16() : units).toString("utf16le");
}

function decodeUtf32(content: Buffer, bigEndian: boolean): string {
  let text = "";
  for (let at = 0; at + 4 <= content.length; at += 4) {
    const code = bigEndian ? content.readUInt32BE(at) : content.readUInt32LE(at);
    text += code <= 0x10ffff ? String.fromCodePoint(code) : "\ufffd";
  }
  return text;
}

/** A config begins with an ASCII character, so its zero bytes give a wide encoding away even without a mark. */
function toUtf8(content: Buffer): Bytes {
  const head = content.toString("latin1", 0, 4);
  if (/^(\xff\xfe|[^\0]\0)\0\0/.test(head)) return encodeUtf8(decodeUtf32(content, false));
  if (/^\0\0(\xfe\xff|\0[^\0])/.test(head)) return encodeUtf8(decodeUtf32(content, true));
  if (/^(\xff\xfe|[^\0]\0)/.test(head)) return encodeUtf8(decodeUtf16(content, false));
  if (/^(\xfe\xff|\0[^\0])/.test(head)) return encodeUtf8(decodeUtf16(content, true));
  // UTF-8 and the 8-bit code pages stay as they are: strings are compared with messages byte for byte.
  return bytesOf(content);
}

export function decodeConfig(content: Buffer): Bytes {
  return asBytes(
    toUtf8(content)
      .replace(/\r\r?\n?/g, "\n")
      // A backslash continues its line even with spaces after it.
      .replace(/\\[ \t]+\n/g, "\\\n")
      // Files joined with cat have a byte-order mark at the start of each part.
      .replace(/^(?:\xef\xbb\xbf)+/gm, "")
      // DOS ends a file with Ctrl-Z.
      .replace(/\x1a\n?$/, ""),
  );
}
