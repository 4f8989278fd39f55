import { asBytes, type Bytes } from "../message/bytes.js";
import type { Globals } from "../module/globals.js";
import type { Sanitizer } from "../module/input.js";
import { mayHaveControlBytes } from "../system/text-search.js";

const [NUL, TAB, LF, CR] = [0, 9, 10, 13];
const ALL_BYTES = Array.from({ length: 256 }, (_, code) => code);
const C_LETTERS = new Map([..."\0\x07\b\t\n\v\f\r\x1b"].map((byte, index) => [byte.charCodeAt(0), "0abtnvfre"[index]]));

const hex = (code: number): string => code.toString(16).toUpperCase().padStart(2, "0");

function isEscaped(code: number, globals: Settings): boolean {
  if (code > 127) return globals["parser.escape8BitCharactersOnReceive"];
  if (code === NUL) return true;
  if (code === TAB && !globals["parser.escapeControlCharacterTab"]) return false;
  return code < 32 && globals["parser.escapeControlCharactersOnReceive"];
}

function replacementOf(code: number, globals: Settings): string | undefined {
  if (code === LF && globals["parser.spaceLFOnReceive"]) return " ";
  if (!isEscaped(code, globals)) return undefined;
  if (globals["parser.escapeControlCharactersCStyle"]) return `\\${C_LETTERS.get(code) ?? `x${hex(code)}`}`;
  return globals["parser.controlCharacterEscapePrefix"] + code.toString(8).padStart(3, "0");
}

/** A regular expression scans several times faster than a loop over charCodeAt. */
function anyOf(codes: readonly number[], flags = ""): RegExp {
  return new RegExp(`[${codes.map((code) => `\\x${hex(code)}`).join("")}]`, flags);
}

const SETTINGS = [
  "parser.dropTrailingLFOnReception",
  "parser.dropTrailingCROnReception",
  "parser.escape8BitCharactersOnReceive",
  "parser.escapeControlCharacterTab",
  "parser.escapeControlCharactersOnReceive",
  "parser.escapeControlCharactersCStyle",
  "parser.controlCharacterEscapePrefix",
  "parser.spaceLFOnReceive",
] as const;

type Settings = Pick<Globals, (typeof SETTINGS)[number]>;

const bySettings = new Map<string, Sanitizer>();

/** Inputs with the same settings get the same one, so a batch from a thousand sockets is scanned once. */
export function createSanitizer(globals: Settings): Sanitizer {
  const key = SETTINGS.map((name) => globals[name]).join();
  const sanitizer = bySettings.get(key) ?? build(globals);
  bySettings.set(key, sanitizer);
  return sanitizer;
}

function build(globals: Settings): Sanitizer {
  const dropsLf = globals["parser.dropTrailingLFOnReception"];
  const dropsCr = globals["parser.dropTrailingCROnReception"];
  const replacements = ALL_BYTES.map((code) => replacementOf(code, globals));
  const replaced = ALL_BYTES.filter((code) => replacements[code] !== undefined);
  const toReplace = anyOf(replaced);
  const eachToReplace = anyOf(replaced, "g");
  const unclean = dropsCr ? [...replaced, CR] : replaced;
  const toReplaceOrDrop = anyOf(dropsLf ? [...unclean, LF] : unclean);
  const toReplaceInLines = anyOf(unclean.filter((code) => code !== LF));
  const onlyControlBytes = replaced.every((code) => code < 32);
  const replace = (byte: string): string => replacements[byte.charCodeAt(0)] ?? byte;
  const escapeText = (text: Bytes): Bytes =>
    toReplace.test(text) ? asBytes(text.replace(eachToReplace, replace)) : text;

  return {
    escape: escapeText,
    clean(raw) {
      let end = raw.length;
      if (end > 0 && raw.charCodeAt(end - 1) === NUL) end--;
      if (dropsLf && end > 0 && raw.charCodeAt(end - 1) === LF) end--;
      if (dropsCr && end > 0 && raw.charCodeAt(end - 1) === CR) end--;
      return escapeText(end === raw.length ? raw : raw.slice(0, end));
    },
    isClean: (batch, hasControlBytes = true) => (onlyControlBytes && !hasControlBytes) || !toReplaceOrDrop.test(batch),
    isCleanLines: (batch, source) =>
      (source !== undefined && onlyControlBytes && !mayHaveControlBytes(source)) || !toReplaceInLines.test(batch),
  };
}
