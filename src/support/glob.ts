/** File name patterns as glob(3) reads them: `*`, `?`, `[a-z]`, `[!a-z]`, `[[:digit:]]` and backslash. */
import { resolve } from "node:path";

const CLASSES: Readonly<Record<string, string>> = {
  alnum: "0-9A-Za-z",
  alpha: "A-Za-z",
  blank: " \\t",
  digit: "0-9",
  lower: "a-z",
  punct: "!-/:-@\\[-`{-~",
  space: " \\t-\\r",
  upper: "A-Z",
  xdigit: "0-9A-Fa-f",
};

const PIECE = /\[[!^]?\]?(?:\[:[a-z]+:\]|[^\]])*\](?<!\[[!^]?\])|\\.|./gsu;

/** A star, or a test for one character. */
type Piece = "*" | ((character: string) => boolean);

function bracketTest(bracket: string): Piece {
  const negated = /^\[[!^]/.test(bracket);
  const members = bracket
    .slice(negated ? 2 : 1, -1)
    .replace(/\[:([a-z]+):\]|(.)-(.)|./gsu, (member, name?: string, from?: string, to?: string) => {
      const quote = (character: string): string => `\\u{${character.codePointAt(0)?.toString(16)}}`;
      if (name !== undefined) return Object.hasOwn(CLASSES, name) ? (CLASSES[name] as string) : "";
      if (from === undefined || to === undefined) return quote(member);
      return Buffer.compare(Buffer.from(from), Buffer.from(to)) <= 0 ? `${quote(from)}-${quote(to)}` : "";
    });
  const set = new RegExp(`[${members}]`, "u");
  return (character) => set.test(character) !== negated;
}

function pieceOf(text: string): Piece {
  if (text === "*") return text;
  if (text === "?") return () => true;
  if (text.length > 2 && text.startsWith("[")) return bracketTest(text);
  const literal = text.length > 1 && text.startsWith("\\") ? text.slice(1) : text;
  return (character) => character === literal;
}

export function hasWildcard(pattern: string): boolean {
  return /[*?]|\[.+\]/s.test(pattern.replace(/\\./gs, "_"));
}

/** Matches one name against a pattern without slashes. A leading dot matches only a dot. */
export function segmentMatcher(pattern: string): (name: string) => boolean {
  const pieces = (pattern.match(PIECE) ?? []).map(pieceOf);
  const showsHidden = /^\\?\./.test(pattern);
  return (name) => (showsHidden || !name.startsWith(".")) && matches(pieces, [...name]);
}

/** Goes back only to the latest star, so no name can make it slow. */
function matches(pieces: readonly Piece[], characters: readonly string[]): boolean {
  let next = 0;
  let star = -1;
  let starEnd = 0;
  for (let at = 0; at < characters.length; ) {
    const piece = pieces[next];
    if (piece === "*") [star, starEnd] = [next++, at];
    else if (piece?.(characters[at] as string)) [next, at] = [next + 1, at + 1];
    else if (star >= 0) [next, at] = [star + 1, ++starEnd];
    else return false;
  }
  return pieces.slice(next).every((piece) => piece === "*");
}

/** Whether an absolute path is one that the pattern stands for. It looks at no disk. */
export function matchesPath(pattern: string, path: string): boolean {
  const [patterns, names] = [resolve(pattern).split("/"), path.split("/")];
  if (!hasWildcard(pattern) || patterns.length !== names.length) return resolve(pattern) === path;
  return patterns.every((segment, index) => segmentMatcher(segment)(names[index] as string));
}
