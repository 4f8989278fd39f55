import { asBytes, type Bytes, isAscii } from "../message/bytes.js";
import { defineModifier } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { rewriteText } from "./shared/text.js";

const UNPRINTABLE = /[^ -~]/g;
/** A well-formed sequence, which excludes overlong forms and surrogates; or else, captured, one stray byte. */
const SEQUENCE_OR_STRAY =
  /(?:[\xc2-\xdf]|\xe0[\xa0-\xbf]|\xed[\x80-\x9f]|(?:[\xe1-\xec\xee\xef]|\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf])[\x80-\xbf]|([\x80-\xff])/g;

export default defineModifier({
  name: "mmutf8fix",
  help: "Replaces the bytes of the text that are not valid UTF-8, or not printable ASCII.",
  parameters: {
    mode: p.choice(
      "utf-8",
      "controlcharacters",
    )({ default: "utf-8", help: "What the text must be: UTF-8, or printable ASCII." }),
    replacementChar: p.character({ help: "What stands for each other byte; a space if unset." }),
    replacementSequence: p.bytes({
      help: "Several bytes in place of that character. With it, the tag and the structured data are mended too.",
    }),
  },
  *check({ replacementChar, replacementSequence }) {
    const parameter = "replacementSequence";
    if (replacementSequence === undefined) {
      const message =
        "mmutf8fix mends the text only; with replacementSequence also the tag and the structured data, as 8.2608 always does";
      yield { severity: "changed", message };
    } else if (replacementSequence === "") yield { parameter, message: "replacementSequence must not be empty" };
    else if (replacementChar !== undefined)
      yield { parameter, message: "replacementSequence excludes replacementChar" };
  },
  sets: () => [],
  create({ mode, replacementChar = " ", replacementSequence }) {
    const replacement = replacementSequence ?? replacementChar;
    const replaceStray = (sequence: string, stray: string | undefined): string => (stray ? replacement : sequence);
    const toUtf8 = (text: Bytes): Bytes =>
      isAscii(text) ? text : asBytes(text.replace(SEQUENCE_OR_STRAY, replaceStray));
    const toPrintable = (text: Bytes): Bytes => asBytes(text.replace(UNPRINTABLE, () => replacement));
    const fix = mode === "utf-8" ? toUtf8 : toPrintable;
    if (replacementSequence === undefined) return (message) => rewriteText(message, fix);
    return (message) => {
      rewriteText(message, fix);
      message.structuredData = fix(message.structuredData);
      const tag = fix(message.tag);
      if (tag !== message.tag) [message.tag, message.programName] = [tag, undefined];
    };
  },
});
