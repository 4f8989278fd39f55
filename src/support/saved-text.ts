/** The one decoder for files that users save: configs, lookup tables, certificates, option files. */
import { asBytes, type Bytes, bytesOf, encodeUtf8 } from "../message/bytes.js";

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

/** Such a file begins with an ASCII character, so its zero bytes give a wide encoding away even without a mark. */
function toUtf8(content: Buffer): Bytes {
  const head = content.toString("latin1", 0, 4);
  if (/^(\xff\xfe|[^\0]\0)\0\0/.test(head)) return encodeUtf8(decodeUtf32(content, false));
  if (/^\0\0(\xfe\xff|\0[^\0])/.test(head)) return encodeUtf8(decodeUtf32(content, true));
  if (/^(\xff\xfe|[^\0]\0)/.test(head)) return encodeUtf8(decodeUtf16(content, false));
  if (/^(\xfe\xff|\0[^\0])/.test(head)) return encodeUtf8(decodeUtf16(content, true));
  // UTF-8 and the 8-bit code pages stay as they are: strings are compared with messages byte for byte.
  return bytesOf(content);
}

/** Gives the same text whatever the editor's byte-order mark, Unicode encoding and line ends. */
export function decodeSavedText(content: Buffer): Bytes {
  return asBytes(
    toUtf8(content)
      .replace(/\r\r?\n?/g, "\n")
      // Files joined with cat have a byte-order mark at the start of each part.
      .replace(/^(?:\xef\xbb\xbf)+/gm, "")
      // DOS ends a file with Ctrl-Z.
      .replace(/\x1a\n?$/, ""),
  );
}
