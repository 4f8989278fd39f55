import { asBytes, type Bytes, bytesOf, decodeUtf8, toBuffer } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import { priorityOf } from "../../message/priority.js";
import type { Records } from "./link.js";
import type { Values } from "./parameters.js";

type Render = (message: Message) => Bytes;

const UTF8_BOM = "\xef\xbb\xbf";
/** Up to the text of an RFC 5424 message. */
const RFC5424_HEADER = /^<\d{1,3}>1 (?:[^ ]+ ){5}(?:-|(?:\[(?:[^\]\\]|\\.)*\])+) /s;
/** zlib's own header and checksum outweigh what a shorter message could gain. */
const MIN_PACKED_BYTES = 60;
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
    return record.startsWith(UTF8_BOM, at) ? record : asBytes(record.slice(0, at) + UTF8_BOM + record.slice(at));
  };
}

async function withEncoding(render: Render, encoding: string, addBOM: boolean): Promise<Render> {
  const { default: iconv } = await import("iconv-lite");
  return (message) => bytesOf(iconv.encode(decodeUtf8(render(message)), encoding, { addBOM }));
}

async function withCompression(render: Render, level: number): Promise<Render> {
  const { deflateSync } = await import("node:zlib");
  return (message) => {
    const record = render(message);
    if (record.length <= MIN_PACKED_BYTES) return record;
    const packed = deflateSync(toBuffer(record), { level, chunkSize: record.length + 64 });
    return packed.length + 1 < record.length ? asBytes(`z${bytesOf(packed)}`) : record;
  };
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

/** Gives the next records, from an index on, as a piece of the TCP stream of about that size. */
export type FrameWriter = (records: Records, from: number, maxBytes: number) => { text: string; end: number };

function framing(frame: (record: Bytes) => string): FrameWriter {
  return (records, from, maxBytes) => {
    let [text, end] = ["", from];
    do text += frame(records.at(end++));
    while (end < records.length && text.length < maxBytes);
    return { text, end };
  };
}

export function frameWriter(values: Values): FrameWriter {
  const counted = (record: Bytes): string => `${record.length} ${record}`;
  if (values.tcp_framing === "octet-counted") return framing(counted);
  const code = values.tcp_frameDelimiter;
  const delimiter = String.fromCharCode(code);
  const delimited = (record: Bytes): string => (record.endsWith(delimiter) ? record : record + delimiter);
  // Compressed bytes may hold the delimiter.
  if (compressionOf(values).mode === "single")
    return framing((record) => (record.startsWith("zx") ? counted : delimited)(record));

  // To look at a record's end, V8 must first join its parts, which takes a tenth of a relay's time. So until a record
  // ends with the delimiter, one is added to each unchecked, and the ends are checked in the joined text.
  const ends: number[] = [];
  const careful = framing(delimited);
  const hopeful = framing((record) => {
    ends.push((ends.at(-1) ?? 0) + record.length + 1);
    return record + delimiter;
  });
  let isHopeful = true;
  return (records, from, maxBytes) => {
    ends.length = 0;
    const piece = isHopeful ? hopeful(records, from, maxBytes) : undefined;
    isHopeful &&= ends.every((end) => piece?.text.charCodeAt(end - 2) !== code);
    return piece && isHopeful ? piece : careful(records, from, maxBytes);
  };
}
