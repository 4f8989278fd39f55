import { asBytes, BOM, type Bytes, bytesOf, decodeUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import { priorityOf } from "../../message/priority.js";
import { type Render, withCompression } from "../forwarding/frames.js";
import type { Values } from "./parameters.js";

/** Up to the text of an RFC 5424 message. */
const RFC5424_HEADER = /^<\d{1,3}>1 (?:[^ ]+ ){5}(?:-|(?:\[(?:[^\]\\]|\\.)*\])+) /s;
const DEFAULT_ZIP_LEVEL = 9;

export function compressionOf(values: Values): { mode: "none" | "single" | "stream:always"; level: number } {
  const { zipLevel, "compression.mode": mode } = values;
  return { mode: mode ?? (zipLevel ? "single" : "none"), level: zipLevel ?? DEFAULT_ZIP_LEVEL };
}

function withPriority(render: Render, { facility, severity }: Values): Render {
  return (message) => {
    const copy = message.copy();
    copy.pri = priorityOf(facility ?? message.facility, severity ?? message.severity);
    copy.raw = asBytes(`<${copy.pri}>${message.raw.replace(/^<\d{1,3}>/, "")}`);
    return render(copy);
  };
}

/** Where the message text starts in a record. In a format that does not end with it, such as JSON, that is 0. */
function textStart(record: Bytes, { msg }: Message): number {
  const header = RFC5424_HEADER.exec(record)?.[0].length;
  const end = record.endsWith(msg) ? record.length : record.endsWith(`${msg}\n`) ? record.length - 1 : undefined;
  const start = header ?? (end === undefined ? 0 : end - msg.length);
  return record[start] === " " ? start + 1 : start;
}

function withSource(render: Render): Render {
  return (message) => {
    const copy = message.copy();
    const { msg, raw, origin } = message;
    copy.msg = asBytes(msg.replace(/^ ?/, (space) => `${space}FromHost:${origin.fromIp} `));
    if (raw.endsWith(msg)) copy.raw = asBytes(raw.slice(0, raw.length - msg.length) + copy.msg);
    return render(copy);
  };
}

function withBom(render: Render): Render {
  return (message) => {
    const record = render(message);
    const at = textStart(record, message);
    return record.startsWith(BOM, at) ? record : asBytes(record.slice(0, at) + BOM + record.slice(at));
  };
}

async function withEncoding(render: Render, encoding: string, addBOM: boolean): Promise<Render> {
  const { default: iconv } = await import("iconv-lite");
  return (message) => bytesOf(iconv.encode(decodeUtf8(render(message)), encoding, { addBOM }));
}

/** What is sent for a message, before framing. */
export async function recordRenderer(template: Render, values: Values): Promise<Render> {
  const { encoding = "utf-8", bom } = values;
  const { mode, level } = compressionOf(values);
  const isUtf8 = /^utf-?8$/i.test(encoding);
  // Each wrapper that changes the message does so before those inside it see it.
  let render = bom && isUtf8 ? withBom(template) : template;
  if (values.insertSource) render = withSource(render);
  if (values.facility !== undefined || values.severity !== undefined) render = withPriority(render, values);
  if (!isUtf8) render = await withEncoding(render, encoding, bom);
  return mode === "single" ? withCompression(render, level) : render;
}
