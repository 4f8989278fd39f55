/** The Common Event Format: seven header fields between bars, then key=value pairs. */
import { asBytes, type Bytes } from "../../message/bytes.js";
import { replacing } from "../../templates/transforms.js";
import type { Run } from "../limits.js";
import { plain, type RuleFunctions } from "./definition.js";

const HEADER_FIELDS = 7;
const EVENT_CLASS = 4;

const withBackslash = (found: string): string => `\\${found === "\n" ? "n" : found === "\r" ? "r" : found}`;
const escapeHeader = replacing(/[\\|]/, withBackslash);
const escapeEventClass = replacing(/[\\|=%#]/, withBackslash);
const escapeExtension = replacing(/[\\=\n\r]/, withBackslash);

function toCef(run: Run, ...fields: Bytes[]): Bytes {
  const escaped = fields.map((field, index) =>
    index === HEADER_FIELDS ? field : index === EVENT_CLASS ? escapeEventClass(field) : escapeHeader(field),
  );
  return run.bounded(asBytes(`CEF:${escaped.join("|")}`));
}

export const CEF_FUNCTIONS: RuleFunctions = {
  tocef: plain(toCef, ["run", ...Array<"text">(HEADER_FIELDS + 1).fill("text")], "text"),
  cef_ext_escape: plain((run: Run, text: Bytes) => run.bounded(escapeExtension(text)), ["run", "text"], "text"),
};
