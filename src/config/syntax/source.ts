/** Turns a file, however an editor saved it, into the text that the lexer reads. */
import { asBytes, type Bytes } from "../../message/bytes.js";
import { decodeSavedText } from "../../support/saved-text.js";

export function isYaml(fileName: string): boolean {
  return /\.ya?ml$/i.test(fileName);
}

export function decodeConfig(content: Buffer): Bytes {
  // A backslash continues its line even with spaces after it.
  return asBytes(decodeSavedText(content).replace(/\\[ \t]+\n/g, "\\\n"));
}
