const EXACT = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

export function exact(value: number): string {
  return EXACT.format(value);
}

/** "0.5", "1.2k", "34M" */
export function compact(value: number): string {
  return COMPACT.format(value).replace("K", "k");
}

export function byteSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toPrecision(3))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function duration(seconds: number): string {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} days`;
}

function padded(...values: number[]): string[] {
  return values.map((value) => String(value).padStart(2, "0"));
}

/** In the browser's zone, as is the next. */
export function day(date: Date): string {
  return padded(date.getFullYear(), date.getMonth() + 1, date.getDate()).join("-");
}

export function clock(date: Date): string {
  const milliseconds = String(date.getMilliseconds()).padStart(3, "0");
  return `${padded(date.getHours(), date.getMinutes(), date.getSeconds()).join(":")}.${milliseconds}`;
}

/** Controls, and the characters that hide or reorder the text around them. */
const DECEPTIVE = /[\0-\x08\x0b-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u2069\ufeff]/g;

/** Spells them out: a control as the daemon's files do, `#033`, and the rest as `<U+202E>`. */
export function visible(text: string): string {
  return text.replace(DECEPTIVE, (character) => {
    const code = character.charCodeAt(0);
    return code < 256
      ? `#${code.toString(8).padStart(3, "0")}`
      : `<U+${code.toString(16).toUpperCase().padStart(4, "0")}>`;
  });
}

export function counted(count: number, noun: string): string {
  return `${exact(count)} ${noun}${count === 1 ? "" : "s"}`;
}

/** The line ends that the daemon has escaped become lines again, and a program's colours are dropped. */
export function readable(text: string): string {
  return text
    .replace(/(?:#033|\x1b)\[[\d;:]*[mK]/g, "")
    .replace(/(?:#015|\r)?(?:#012|\n)/g, "\n")
    .replace(/\n$/, "");
}
