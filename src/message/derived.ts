/** The properties that are worked out from a message's fields when they are first asked for. */
import { asBytes, type Bytes } from "./bytes.js";
import { type Message, NIL } from "./message.js";

const [SLASH, COLON, OPEN_BRACKET, DELETE] = [47, 58, 91, 127];

/** The tag up to a bracket, colon, slash or control character. */
export function programNameOf(message: Message, permitSlash: boolean): Bytes {
  if (message.programName !== undefined) return message.programName;
  const { tag } = message;
  let end = 0;
  for (; end < tag.length; end++) {
    const code = tag.charCodeAt(end);
    if (code === OPEN_BRACKET || code === COLON || code < 32 || code === DELETE) break;
    if (code === SLASH && !permitSlash) break;
  }
  message.programName = tag.slice(0, end);
  return message.programName;
}

export function appNameOf(message: Message, permitSlash: boolean): Bytes {
  return message.appName ?? (programNameOf(message, permitSlash) || NIL);
}

export function procIdOf(message: Message): Bytes {
  if (message.procId !== undefined) return message.procId;
  const { tag } = message;
  const open = tag.indexOf("[");
  const close = open < 0 ? -1 : tag.indexOf("]", open);
  return close < 0 ? NIL : tag.slice(open + 1, close);
}

export function rawAfterPri({ raw }: Message): Bytes {
  if (!raw.startsWith("<")) return raw;
  for (let index = 2; index <= 4; index++) if (raw[index] === ">") return raw.slice(index + 1);
  return raw;
}

export function uuidOf(message: Message): Bytes {
  // The global loads Node's crypto module on first use only.
  message.uuid ??= asBytes(crypto.randomUUID().replaceAll("-", "").toUpperCase());
  return message.uuid;
}
