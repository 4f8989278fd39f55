/** Takes a template apart into its constant text and, for each message, the values of its properties. */
import { asBytes, type Bytes, decodeUtf8, EMPTY } from "../../message/bytes.js";
import { Message } from "../../message/message.js";
import { now } from "../../message/time.js";
import type { RenderingContext } from "../../module/context.js";
import type { Row } from "./driver.js";
import { HOLE } from "./lexer.js";

/** No byte, so no constant holds it. */
const MARK = asBytes("\u0100");
const NEEDS_REPAIR = /[^\x01-\x7f]/;
/** What MySQL's three-byte utf8, Latin-1 and ASCII cannot hold. */
const BEYOND_CHARSETS = [/[^\0-\uffff]/gu, /[^\0-\x7f\xa0-\xff]/gu, /[^\0-\x7f]/gu];

/** Invalid UTF-8 becomes U+FFFD. NUL, which PostgreSQL's text cannot hold, is written as it is on receipt. */
function repaired(value: Bytes): string {
  return NEEDS_REPAIR.test(value) ? decodeUtf8(value).replaceAll("\0", "#000") : value;
}

export interface RowSource {
  /** With a HOLE for each property. */
  readonly statement: string;
  readonly rowOf: (message: Message) => Row;
}

export function rowSource(context: Pick<RenderingContext, "template">, name: string): RowSource {
  let values: string[] = [];
  const take = (value: Bytes): Bytes => {
    values.push(repaired(value));
    return MARK;
  };
  const { render } = context.template(name, { escape: take });
  const blank = new Message(EMPTY, { inputName: EMPTY, fromHost: EMPTY, fromIp: EMPTY }, now());
  return {
    statement: render(blank).split(MARK).map(repaired).join(HOLE),
    rowOf(message) {
      values = [];
      render(message);
      return values;
    },
  };
}

function spelledOut(character: string): string {
  return `<U+${(character.codePointAt(0) as number).toString(16).toUpperCase().padStart(4, "0")}>`;
}

/** The row for the next smaller character set, with <U+1F600> for what that lacks. Undefined if it is ASCII. */
export function narrowed(row: Row): Row | undefined {
  const beyond = BEYOND_CHARSETS.find((pattern) => row.some((value) => value.search(pattern) >= 0));
  return beyond && row.map((value) => value.replace(beyond, spelledOut));
}
