/** Gets a record's own characters back from a message, in which an input has escaped the control characters. */
import { asBytes, type Bytes } from "../message/bytes.js";
import { Flag, type Message } from "../message/message.js";
import { getVariable, parseVariablePath, setVariable, type VariablePath } from "../message/variables.js";
import type { Sanitizer } from "../module/input.js";
import { quoteRegExp } from "../support/regexp.js";

const KEPT_RECORD = parseVariablePath("$!metadata!record") as VariablePath;

export class RecordText {
  private readonly bytes = new Map<string, string>();
  private readonly escapes: RegExp;

  constructor(private readonly sanitizer: Sanitizer) {
    for (let code = 0; code < 256; code++) {
      const byte = asBytes(String.fromCharCode(code));
      const escaped = sanitizer.escape(byte);
      // A line feed that became a blank cannot be told from other blanks.
      if (escaped.length > 1) this.bytes.set(escaped, byte);
    }
    this.escapes = new RegExp([...this.bytes.keys()].map(quoteRegExp).join("|"), "g");
  }

  private unescape(text: Bytes): Bytes {
    return asBytes(text.replace(this.escapes, (escaped) => this.bytes.get(escaped) ?? escaped));
  }

  /** For an input. A record that cannot be told from its escaped text, as when "#011" was dialled, is kept beside it. */
  keepIfAmbiguous(message: Message, record: Bytes): void {
    if (this.unescape(message.raw) === record) return;
    message.variables = setVariable(message.variables, KEPT_RECORD, record, false);
  }

  /** The record, if it is known for certain. */
  exact(message: Message): Bytes | undefined {
    if (message.flags & Flag.verbatim) return message.msg;
    const record = getVariable(message.variables, KEPT_RECORD, false);
    return typeof record === "string" && this.sanitizer.escape(record) === message.msg ? record : undefined;
  }

  /** The record, with all that looks like an escape taken for one. */
  likely(message: Message): Bytes {
    const text = this.unescape(message.msg);
    // imfile has its own ways to write the break between lines that it has joined.
    return message.origin.inputName === "imfile" ? asBytes(text.replace(/\\n|#012/g, "\n")) : text;
  }
}

export function linesOf(record: Bytes): Bytes[] {
  return record.split("\n").map((line) => (line.endsWith("\r") ? line.slice(0, -1) : line));
}
