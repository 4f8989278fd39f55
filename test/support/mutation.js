/** Valid inputs with a few faults in them. They reach further into a reader than noise does. */
import fc from "fast-check";

const EDGES = ["0", "-1", "255", "65536", "2147483648", "9007199254740993", "9".repeat(30), "\0", "\xff", "\n", " "];

/** Each takes the text, a stretch of it, and a piece from elsewhere. */
const EDITS = [
  (text, from, to) => text.slice(0, from) + text.slice(to),
  (text, from) => text.slice(0, from),
  (text, from, to) => text.slice(0, to) + text.slice(from),
  (text, from, _to, piece) => text.slice(0, from) + piece + text.slice(from),
  (text, from, to, piece) => text.slice(0, from) + piece + text.slice(to),
  (text, from, _to, piece) => text.slice(0, from) + text.slice(from).replace(/\d+/, () => piece),
  (text, from, _to, piece) => text.slice(0, from) + text.slice(from).replace(/"[^"]*"/, () => `"${piece}"`),
  (text, from, _to, piece) => text.slice(0, from) + text.slice(from).replace(/\b[a-z]+/i, () => piece),
];

/** Fast-check's own integers favour the edges, and so would leave the middle of a text alone. */
const place = fc.noBias(fc.nat(2 ** 24));

/** Gives functions that spoil a text of one character a byte. Pieces of the `donors` may be spliced in. */
export function mutations(donors, maxEdits = 3) {
  const all = donors.join("\n");
  const piece = fc.oneof(
    fc.constantFrom(...EDGES),
    fc.nat(255).map((code) => String.fromCharCode(code)),
    fc.constantFrom(...new Set(all.match(/[\w.$!-]+|[^\w\s]/g))),
    fc.tuple(place, fc.nat(40)).map(([at, length]) => all.slice(at % all.length).slice(0, length)),
  );
  const edit = fc.tuple(fc.nat(EDITS.length - 1), place, fc.nat(12), piece);
  const apply = (text, [kind, at, length, inserted]) => {
    const from = at % (text.length + 1);
    return EDITS[kind](text, from, from + length, inserted);
  };
  return fc
    .array(edit, { minLength: 1, maxLength: maxEdits })
    .map((edits) => Object.assign((text) => edits.reduce(apply, text), { toString: () => JSON.stringify(edits) }));
}

export function mutated(samples) {
  return fc.tuple(fc.constantFrom(...samples), mutations(samples)).map(([sample, mutate]) => mutate(sample));
}

/** The lengths of reads, for `cut`. */
export const readSizes = fc.array(fc.integer({ min: 1, max: 150 }), { minLength: 1 });

export function cut(text, sizes) {
  const chunks = [];
  for (let at = 0, turn = 0; at < text.length; at += chunks.at(-1).length) {
    chunks.push(text.slice(at, at + sizes[turn++ % sizes.length]));
  }
  return chunks;
}
