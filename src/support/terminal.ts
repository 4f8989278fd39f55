/** Showing log text on a terminal. */
import { asBytes, type Bytes } from "../message/bytes.js";

/** SGR parameters by severity, from emerg to debug. */
const SEVERITY_STYLES: readonly (string | undefined)[] = ["1;97;41", "1;91", "1;31", "31", "33", "36", undefined, "2"];

/** A UTF-8 character other than a C1 control, which is kept; or else a byte that a terminal might obey. */
const CHARACTER_OR_CONTROL =
  /(\xc2[\xa0-\xbf]|[\xc3-\xdf][\x80-\xbf]|\xe0[\xa0-\xbf][\x80-\xbf]|[\xe1-\xef][\x80-\xbf]{2}|\xf0[\x90-\xbf][\x80-\xbf]{2}|[\xf1-\xf4][\x80-\xbf]{3})|\xc2?[\x80-\x9f]|[^\t -~\xa0-\xff]/g;

function octal(byte: string): string {
  return `#${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
}

/** Spells out every control character but the tab, as `#033`. Valid UTF-8 is left whole. */
export function defuseControls(text: Bytes): Bytes {
  return asBytes(text.replace(CHARACTER_OR_CONTROL, (all, kept?: string) => kept ?? [...all].map(octal).join("")));
}

/** JSON lets DEL and the C1 controls stand, and terminals obey some of them. */
export function printableJson(json: string): string {
  return json.replace(/[\x7f-\x9f]/g, (control) => `\\u00${control.charCodeAt(0).toString(16)}`);
}

/** Wraps a line in the colour of its severity. A final line end stays outside. */
export function colorBySeverity<Text extends string>(line: Text, severity: number): Text {
  const style = SEVERITY_STYLES[severity];
  if (style === undefined) return line;
  const end = line.endsWith("\n") ? line.length - 1 : line.length;
  return `\x1b[${style}m${line.slice(0, end)}\x1b[0m${line.slice(end)}` as Text;
}

/** "auto" means on a terminal that has colours, unless NO_COLOR is set. */
export function wantsColor(setting: "auto" | "on" | "off", isTerminal: boolean): boolean {
  return setting === "auto" ? isTerminal && !process.env.NO_COLOR && process.env.TERM !== "dumb" : setting === "on";
}
