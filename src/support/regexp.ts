/** The source of a JavaScript regular expression that matches just this text. */
export function quoteRegExp(text: string): string {
  return text.replace(/[$(-+.?[-^{-}]/g, "\\$&");
}
