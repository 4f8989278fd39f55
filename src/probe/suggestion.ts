/** Shows a sample of readable bytes, and finds how its records end. */
import { bytesOf } from "../message/bytes.js";
import type { Diagnosis } from "../serial/diagnosis.js";

const ESCAPES: Readonly<Record<string, string>> = { "\r": "\\r", "\n": "\\n", '"': '\\"', "\\": "\\\\", $: "\\$" };

export function escapeByte(byte: string): string {
  return ESCAPES[byte] ?? `\\x${byte.charCodeAt(0).toString(16).padStart(2, "0")}`;
}

/** Bytes in a form that is safe on a terminal. */
export function showBytes(bytes: string): string {
  return bytes.replace(/[^ -~]|\\/g, escapeByte);
}

/** The text of a sample, without a parity bit. */
export function textOf(sample: Buffer, diagnosis: Diagnosis): string {
  return bytesOf(diagnosis.kind === "parity" ? Buffer.from(sample.map((byte) => byte & 0x7f)) : sample);
}

/** Undefined if there is none, or if they are mixed, which the default covers. */
function lineEndOf(text: string): string | undefined {
  // The sample may have cut a pair at either edge.
  const inner = text.replace(/^[\r\n]+/, "");
  const runs = [...inner.matchAll(/[\r\n]+/g)];
  const whole = (runs.length > 1 && /[\r\n]$/.test(inner) ? runs.slice(0, -1) : runs).map(([run]) => run);
  if (whole.length === 0) return undefined;
  return ["\r\n", "\n\r", "\r", "\n"].find((end) => whole.every((run) => run.replaceAll(end, "") === ""));
}

/** As parameters of imserial. */
export function framingOf(text: string): Record<string, string | undefined> {
  if (text.includes("\x02") && text.includes("\x03")) return { messageStart: "\x02", messageEnd: "\x03" };
  if (text.includes("\x1b[") || text.includes("\b")) return { console: "on" };
  return { messageEnd: lineEndOf(text) };
}
