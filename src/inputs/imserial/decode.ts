import { SerialFramer } from "../../framing/serial-framer.js";
import { asBytes, toBuffer } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import { now, type Timestamp } from "../../message/time.js";
import type { InputContext, Sample } from "../../module/input.js";
import { framingOf } from "./framing.js";
import { MessageMaker } from "./messages.js";
import type { Settings } from "./parameters.js";

/** The text may lack the sequences that start and end a record. */
export function decodeSerial({ text, address }: Sample, settings: Settings, context: InputContext): void {
  const { port } = settings;
  const peer = port.kind === "device" ? undefined : (address ?? (port.kind === "tcp" ? port.host : "127.0.0.1"));
  const maker = new MessageMaker(settings, context, peer);
  const framing = framingOf(settings, context);
  const { messageStart: starts = [], messageEnd: ends = ["\r\n"] } = framing;
  const record = ends.some((end) => text.endsWith(end)) ? text : text.replace(/\r?\n$/, "");
  const start = starts.some((one) => record.includes(one)) ? "" : (starts[0] ?? "");
  const end = ends.some((one) => record.endsWith(one)) ? "" : (ends[0] ?? "");
  const messages: Message[] = [];
  const framer = new SerialFramer<Timestamp>(framing, (...made) => void messages.push(maker.make(...made)));
  framer.push(toBuffer(asBytes(start + record + end)), now());
  framer.flush(settings.timeout > 0 ? "timeout" : "close");
  context.submit(messages);
}
