import { encodeUtf8 } from "../message/bytes.js";
import { describeError } from "../support/errors.js";
import { compilePosix, type PosixOptions, type PosixRegex } from "./posix.js";

/** What a user gives to --grep. */
export function compileGrep(pattern: string, options: Omit<PosixOptions, "syntax">): PosixRegex {
  // POSIX reads \d as the letter, which nobody means.
  const posix = pattern.replace(/\[\^?\]?(?:\[:\w+:\]|[^\]])*\]|\\./g, (part) => (part === "\\d" ? "[0-9]" : part));
  try {
    return compilePosix(encodeUtf8(posix), { ...options, syntax: "extended" });
  } catch (error) {
    throw new Error(`--grep is not valid: ${describeError(error)}`);
  }
}
