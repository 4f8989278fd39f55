/** An entry in journald's native protocol: one datagram, with a field after another. */
import { asBytes, type Bytes, bytesOf, upperAscii } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Field, RenderingContext } from "../../module/context.js";
import { WRITER_FIELD } from "../../module/journal-echo.js";
import type { Account } from "../../stats/account.js";

/** A little less than a datagram may have with the kernel's default buffers. */
const MAX_ENTRY_BYTES = 200_000;
/** journald drops an entry of more than 1024 fields, and adds some of its own. */
const MAX_FIELDS = 1000;
const ESSENTIAL_FIELDS = ["MESSAGE", "SYSLOG_IDENTIFIER", WRITER_FIELD];
const MAX_NAME_LENGTH = 64;
/** The most that a field adds to its name and value. */
const FIELD_OVERHEAD_BYTES = 10;

/** journald ignores a field of any other name, and keeps those that begin with an underscore for itself. */
function journalName(name: Bytes): string {
  const letters = upperAscii(name).replace(/[^A-Z\d]/g, "_");
  return letters
    .replace(/^_*/, (lead) => (/[A-Z]/.test(letters[lead.length] ?? "") ? "" : "X_"))
    .slice(0, MAX_NAME_LENGTH);
}

/** A value with a line end goes with its length, so that it cannot begin another field. */
function encodeField(name: string, value: string): string {
  if (!value.includes("\n")) return `${name}=${value}\n`;
  const length = Buffer.alloc(8);
  length.writeUInt32LE(value.length);
  return `${name}\n${bytesOf(length)}${value}\n`;
}

/** A name that has to be changed does not take the place of one that is right as it is. */
function byJournalName(fields: readonly Field[]): Map<string, Bytes> {
  const named = new Map<string, Bytes>();
  for (const [name, value] of fields) {
    const changed = journalName(name);
    if (changed === name || !named.has(changed)) named.set(changed, value);
  }
  return named;
}

function defaultFields(message: Message): Map<string, Bytes> {
  return new Map([
    ["PRIORITY", asBytes(String(message.severity))],
    ["SYSLOG_FACILITY", asBytes(String(message.facility))],
    ["SYSLOG_IDENTIFIER", message.tag],
  ]);
}

/** An entry's fields, by journald's names. */
export function fieldMaker(
  template: string | undefined,
  context: RenderingContext,
): (message: Message) => Map<string, Bytes> {
  const read = template === undefined ? undefined : context.template(template).fieldReader();
  return (message) => {
    const fields = read ? byJournalName(read(message)) : defaultFields(message);
    if (!fields.has("MESSAGE")) fields.set("MESSAGE", message.msg);
    // A colon and a space would end the tag early in what journald forwards, and `isOwnForward` would then miss our
    // pid.
    fields.set("SYSLOG_IDENTIFIER", asBytes(fields.get("SYSLOG_IDENTIFIER")?.replace(/: +/g, ":") || "logweir"));
    return fields;
  };
}

export function encodeEntry(fields: Map<string, Bytes>, writer: Bytes, account: Account): Bytes {
  fields.set(WRITER_FIELD, writer);
  const kept = [...fields].filter(([name], at) => at < MAX_FIELDS || ESSENTIAL_FIELDS.includes(name));
  const maxValueBytes = longestThatFits(kept);
  if (kept.length < fields.size || maxValueBytes !== undefined) {
    account.count("truncated");
    account.notice("truncated", "an entry was cut to the size that journald takes");
  }
  return asBytes(kept.map(([name, value]) => encodeField(name, value.slice(0, maxValueBytes))).join(""));
}

/** The length to which the longest values must be cut, or undefined if all fit. */
function longestThatFits(fields: readonly (readonly [string, string])[]): number | undefined {
  let room = fields.reduce((rest, [name]) => rest - name.length - FIELD_OVERHEAD_BYTES, MAX_ENTRY_BYTES);
  const lengths = fields.map(([, value]) => value.length).sort((one, other) => one - other);
  for (const [at, length] of lengths.entries()) {
    const share = Math.floor(room / (lengths.length - at));
    if (length > share) return share;
    room -= length;
  }
  return undefined;
}
