import { createRequire } from "node:module";
import type Iconv from "iconv-lite";
import type { SerialFraming } from "../../framing/serial-framer.js";

type Decoder = NonNullable<SerialFraming["decoder"]>;

/** iconv-lite loses the byte after a broken character of these, if a read happens to end between the two. */
const DOUBLE_BYTE = ["shift_jis", "euc-jp", "euc-kr", "gbk", "gb18030", "big5"];

/** Only a config that names an encoding pays for the tables. */
function iconv(): typeof Iconv {
  return createRequire(import.meta.url)("iconv-lite") as typeof Iconv;
}

export function isEncoding(name: string): boolean {
  return !/^(base64|hex)$/i.test(name) && iconv().encodingExists(name);
}

/** Undefined if Node does not know the name, or was built without these tables. */
function doubleByteDecoder(name: string): Decoder | undefined {
  try {
    const decoder = new TextDecoder(name);
    if (!DOUBLE_BYTE.includes(decoder.encoding)) return undefined;
    return { write: (chunk) => decoder.decode(chunk, { stream: true }), end: () => decoder.decode() };
  } catch {
    return undefined;
  }
}

export function createDecoder(name: string): Decoder {
  return doubleByteDecoder(name) ?? iconv().getDecoder(name as "utf8");
}
