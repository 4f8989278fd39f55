import type { Bytes } from "../message/bytes.js";
import { defineModifier } from "../module/declaration.js";
import { rewriteText } from "./shared/text.js";

function withoutFirstSpace(text: Bytes): Bytes {
  return text.startsWith(" ") ? text.slice(1) : text;
}

export default defineModifier({
  name: "mmrm1stspace",
  help: "Removes one space from the start of the text.",
  parameters: {},
  sets: () => [],
  create: () => (message) => rewriteText(message, withoutFirstSpace),
});
