/** Matches whole names in any letter case. `*` is a run of `anyCharacter` (a regular expression), and `?` is one. */
export function wildcardPattern(pattern: string, anyCharacter: "." | "[^.]"): RegExp {
  const source = pattern
    .replace(/[\\^$.+()[\]{}|]/g, "\\$&")
    .replaceAll("?", anyCharacter)
    .replace(/\*+/g, `${anyCharacter}*`);
  return new RegExp(`^${source}$`, "is");
}
