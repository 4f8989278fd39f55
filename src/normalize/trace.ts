import { type Bytes, decodeUtf8, toBuffer } from "../message/bytes.js";
import { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import { JsonLinesFile } from "../support/json-lines-file.js";
import type { Logger } from "../support/logger.js";

/** What may wait for the file. */
const MAX_UNWRITTEN_BYTES = 8 << 20;

/** Takes the library's debugging lines to a file, or else to the daemon's own log. */
export function createTracer(path: string | undefined, log: Logger): (lines: Bytes) => void {
  if (path === undefined) {
    return (lines) => {
      for (const line of decodeUtf8(lines).split("\n")) if (line !== "") log.info(`liblognorm debug: ${line}`);
    };
  }
  const file = new JsonLinesFile(path);
  const account = new Account(path, "normalize", log);
  const waiting: Buffer[] = [];
  let bytes = 0;
  const write = async (): Promise<void> => {
    while (waiting.length > 0) {
      const pieces = waiting.splice(0);
      await file
        .appendLines(pieces)
        .catch((error) => account.notice("write", `cannot write ${path}: ${describeError(error)}`));
      for (const piece of pieces) bytes -= piece.length;
    }
  };
  return (lines) => {
    if (lines === "") return;
    if (bytes > MAX_UNWRITTEN_BYTES) return account.notice("full", `${path} is too slow, and misses debugging lines`);
    const isIdle = bytes === 0;
    bytes += lines.length;
    waiting.push(toBuffer(lines));
    if (isIdle) void write();
  };
}
