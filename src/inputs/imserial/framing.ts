import type { SerialFraming } from "../../framing/serial-framer.js";
import { framingOfLayout } from "../../layouts/framing.js";
import { type Bytes, encodeUtf8, isAscii, toBuffer } from "../../message/bytes.js";
import type { InputContext } from "../../module/input.js";
import { compilePosix } from "../../regex/posix.js";
import { createDecoder } from "./encoding.js";
import type { Settings } from "./parameters.js";

const FRAMING = ["messageStart", "messageEnd", "encoding", "stripHighBit", "console", "startmsg.regex"] as const;
const LAYOUT_FRAMING = ["messageStart", "messageEnd", "continues", "lastLine"] as const;

/** Whether two inputs cut a stream into the same records. */
export function framesAlike(one: Settings, other: Settings): boolean {
  const text = (settings: Settings): string =>
    JSON.stringify([FRAMING.map((name) => settings[name]), LAYOUT_FRAMING.map((name) => settings.layout?.[name])]);
  return text(one) === text(other);
}

/** The input's own parameters win over its layout. */
export function framingOf(settings: Settings, { globals, account }: InputContext): SerialFraming {
  const { encoding, stripHighBit, console, "startmsg.regex": pattern } = settings;
  const ofLayout = settings.layout && framingOfLayout(settings.layout);
  const onGiveUp = (): void => account.notice("regex", "startmsg.regex took too long on a line, so it did not match");
  const regex = pattern === undefined ? undefined : compilePosix(pattern, { syntax: "extended", onGiveUp });
  // The stream is converted before it is cut, so the sequences must be too.
  const converted = (sequence: Bytes): Bytes =>
    encoding === undefined || isAscii(sequence)
      ? sequence
      : encodeUtf8(createDecoder(encoding).write(toBuffer(sequence)));
  return {
    messageStart: (settings.messageStart ?? ofLayout?.messageStart)?.map(converted),
    messageEnd: (settings.messageEnd ?? ofLayout?.messageEnd)?.map(converted),
    maxBytes: globals.maxMessageSize,
    stripHighBit,
    decoder: encoding === undefined ? undefined : createDecoder(encoding),
    console,
    startsRecord: regex ? (line) => regex.test(line) : ofLayout?.startsRecord,
    endsRecord: regex ? undefined : ofLayout?.endsRecord,
  };
}
