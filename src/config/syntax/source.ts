/** Turns a file, however an editor saved it, into the text that the lexer reads. */
import { asBytes, type Bytes } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import { decodeSavedText } from "../../support/saved-text.js";

/** "no such file or directory", without the code and the path that Node puts around it. */
export function describeFileError(error: unknown): string {
  return describeError(error).replace(/^E[A-Z]+: ([^,]+),.*/s, "$1");
}

export function isYaml(fileName: string): boolean {
  return /\.ya?ml$/.test(fileName);
}

export function decodeConfig(content: Buffer): Bytes {
  // A backslash continues its line even with spaces after it.
  return asBytes(decodeSavedText(content).replace(/\\[ \t]+\n/g, "\\\n"));
}
