import { type Bytes, detached } from "../message/bytes.js";
import { appNameOf } from "../message/derived.js";
import { textOfJson } from "../message/json-text.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { readFrom, storeIn, variable } from "./shared/variables.js";

/**
 * The memory for the values of one action. Each value counts ENTRY_BYTES more than its length, which bounds their
 * number.
 */
const MAX_BYTES = 8 << 20;
const ENTRY_BYTES = 64;

/** Counts each value. At the bound, the half that was seen first starts again from zero. */
function valueCounter(onFull: () => void): (value: Bytes) => number {
  const counts = new Map<Bytes, number>();
  let bytes = 0;
  return (value) => {
    const count = (counts.get(value) ?? 0) + 1;
    if (count === 1) bytes += value.length + ENTRY_BYTES;
    counts.set(count === 1 ? detached(value) : value, count);
    if (bytes <= MAX_BYTES) return count;
    for (const old of counts.keys()) {
      if (bytes <= MAX_BYTES / 2) break;
      bytes -= old.length + ENTRY_BYTES;
      counts.delete(old);
    }
    onFull();
    return count;
  };
}

export default defineModifier({
  name: "mmcount",
  help: "Counts the messages of one program, by severity or by the value of a variable, and stores the count in $!mmcount.",
  parameters: {
    appName: p.bytes({ required: true, help: "The app-name of the messages to count. Others are left alone." }),
    key: variable({ help: "Counts each value of this variable instead of each severity." }),
    value: p.bytes({ help: "Counts only the messages in which key has this value." }),
  },
  *check({ key, value }) {
    if (value !== undefined && key === undefined)
      yield { parameter: "value", severity: "warning", message: "value has no effect without key" };
  },
  create({ appName, key, value }, _module, context) {
    const store = storeIn("$!mmcount", context);
    const read = key === undefined ? undefined : readFrom(key, context);
    const permitSlash = context.globals["parser.permitSlashInProgramName"];
    const count = valueCounter(() => context.log.warn(`${key} has too many values, so the oldest counts start again`));
    return (message) => {
      if (appNameOf(message, permitSlash) !== appName) return;
      const found = read ? read(message) : message.severity;
      if (found === undefined) return;
      const text = textOfJson(found);
      if (!read || value === undefined || text === value) store(message, count(text));
    };
  },
});
