const NUMBERED = /soak (\w+) (\d+) x*;/g;
/** Longer than any numbered text. */
const MAX_UNFINISHED = 200;

/** The text of a source's nth message. Its length varies, so that reads end anywhere in it. */
export function numbered(source, number) {
  return `soak ${source} ${number} ${"x".repeat(number % 61)};`;
}

/** Which numbered messages have arrived at one place, in whatever wrapping. */
export class Tally {
  /** With repeats. */
  total = 0;
  #sources = new Map();

  add(text) {
    for (const [, source, digits] of text.matchAll(NUMBERED)) {
      const entry = this.#sources.get(source) ?? { seen: new Uint8Array(0), distinct: 0, total: 0 };
      const number = Number(digits);
      if (number >= entry.seen.length) entry.seen = Buffer.concat([entry.seen], 2 * number + 1);
      entry.distinct += 1 - entry.seen[number];
      entry.seen[number] = 1;
      entry.total++;
      this.total++;
      this.#sources.set(source, entry);
    }
  }

  /** Adds all that a stream brings. */
  follow(stream) {
    let rest = "";
    stream.setEncoding("latin1").on("error", () => stream.destroy());
    return stream.on("data", (chunk) => {
      const text = rest + chunk;
      const end = text.lastIndexOf(";") + 1;
      this.add(text.slice(0, end));
      rest = text.slice(end).slice(-MAX_UNFINISHED);
    });
  }

  get distinct() {
    return [...this.#sources.values()].reduce((sum, { distinct }) => sum + distinct, 0);
  }

  /** The lowest number of a source that has not arrived. */
  firstGap(source) {
    return this.#sources.get(source)?.seen.indexOf(0) ?? 0;
  }

  /** { distinct, total } of one source. */
  from(source) {
    const { distinct = 0, total = 0 } = this.#sources.get(source) ?? {};
    return { distinct, total };
  }
}
