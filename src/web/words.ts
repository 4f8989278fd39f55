/** The words of a filter or a search. Double quotes keep a phrase together, and one that is not closed is a character. */
export function wordsOf(text: string): string[] {
  return [...text.matchAll(/"([^"]+)"(?=\s|$)|\S+/g)].map(([word, phrase]) => phrase ?? word);
}
