/** The two kinds of thing that the probe reads, each with the input that goes on reading it. */
import { isUtf8 } from "node:buffer";
import { resolve } from "node:path";
import { asBytes, bytesOf, encodeUtf8, toBuffer } from "../message/bytes.js";
import type { PortAddress } from "../serial/address.js";
import { type Diagnosis, diagnose } from "../serial/diagnosis.js";
import { decodeSavedText } from "../support/saved-text.js";
import { readFile } from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import type { Settings, Source } from "./config.js";
import { type Listening, listenTo } from "./listening.js";
import type { Sample } from "./recognition.js";
import { textOf } from "./suggestion.js";

/** Hundreds of records. */
const MAX_FILE_BYTES = 65_536;
const SOME_PORT = "/dev/ttyUSB0";

function lineSettings(baud: number | undefined, diagnosis: Diagnosis): Settings {
  const parity = diagnosis.kind === "parity" ? diagnosis.parity : "none";
  if (baud === undefined) return { stripHighBit: parity === "none" ? undefined : "on" };
  return { baud: String(baud), dataBits: parity === "none" ? "8" : "7", parity };
}

/** `chat` is what the config needs for the login. */
export async function samplePort(address: PortAddress, listening: Listening, chat: Settings): Promise<Sample & Source> {
  const { text, isCut, diagnosis, baud } = await listenTo(address, listening);
  const notes = isUtf8(toBuffer(text)) ? [] : ['Some bytes are not UTF-8: add encoding="latin1" or "cp437".'];
  return { text, isCut, isLive: true, notes, from: { port: address.text, ...lineSettings(baud, diagnosis), ...chat } };
}

export async function sampleFile(name: string): Promise<Sample & Source> {
  const path = resolve(name);
  const read = await Lane.of("user files").callInTime(readFile, encodeUtf8(path), MAX_FILE_BYTES);
  const isWide = /^(\xff\xfe|\xfe\xff|([^\0]\0){8}|(\0[^\0]){8})/.test(bytesOf(read, 0, 16));
  const content = isWide ? toBuffer(decodeSavedText(read)) : read;
  if (content.length === 0) throw new Error(`${name} is empty`);
  const diagnosis = diagnose(content, true);
  if (diagnosis.kind === "noise")
    throw new Error(`${name} holds no text; a capture at a wrong baud rate looks like this`);
  const text = asBytes(textOf(content, diagnosis).replace(/^\xef\xbb\xbf/, ""));
  const sample = { text, isCut: read.length === MAX_FILE_BYTES, isLive: false };
  if (isWide) return { ...sample, from: path, notes: ["imfile cannot read UTF-16: convert the file to UTF-8 first."] };
  // imfile ends a record only at a line feed.
  const hasOtherEnds = /[\r\x03]/.test(text) && (!text.includes("\n") || text.includes("\x03\x02"));
  if (diagnosis.kind === "text" && !hasOtherEnds) return { ...sample, from: path, notes: [] };
  const notes = ["The file holds what a port sent, so this config reads a port: put in yours, and its baud rate."];
  return { ...sample, notes, from: { port: SOME_PORT, baud: "9600", ...lineSettings(undefined, diagnosis) } };
}
