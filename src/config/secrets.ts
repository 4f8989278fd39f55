/**
 * Keeps passwords out of the config lines that are shown. A declaration marks its secrets, but that reaches only
 * what was parsed and bound; patterns catch those in faulty statements and in modules that are not loaded.
 */
import { asBytes, type Bytes } from "../message/bytes.js";
import type { Source, Span } from "../support/diagnostic.js";

const NAME = String.raw`[\w.]{0,40}(?:pwd|passw(?:or)?d|passphrase|secret|token|api\.?key|conninfo|cry\.key\b|header)\w{0,40}`;

/** The first group of each is the secret. */
const PATTERNS: readonly RegExp[] = [
  new RegExp(
    String.raw`(?:${NAME}|\bpass)\s*=?\s*["'\[]((?:\\.|[^\n])*?)(?:["'\]](?:\s*\)|\s+[\w.]+\s*=)|["'\]]?\s*$)`,
    "dgi",
  ),
  new RegExp(String.raw`(?:${NAME}|\bpass)\s*=\s*([^\s"'\[][^\s"]*)`, "dgi"),
  new RegExp(String.raw`^\s*\$${NAME}\s+(.*)`, "dgi"),
  /(?::om\w*sql:|(?:^|[\s"&])>(?=[\w.[]))(?:[^,]{0,500},){3}(.*?)(?:;[\w.-]*\s*(?:#.*)?)?$/dgi,
  /:\/\/[^\s/:@"]*:([^\s/"]*)@/dg,
];

const marked = new WeakMap<Source, Span[]>();

export function hideSecret(span: Span): void {
  const spans = marked.get(span.source) ?? [];
  marked.set(span.source, spans);
  spans.push(span);
}

/** The text of one line, with a star for each byte of a secret, so that columns stay where they are. */
export function censoredLine({ source, start, end }: Span): Bytes {
  const line = source.text.slice(start, end);
  const ranges = [
    ...(marked.get(source) ?? []).map((span) => [span.start - start, span.end - start] as const),
    ...PATTERNS.flatMap((pattern) => [...line.matchAll(pattern)].map((match) => match.indices?.[1] ?? [0, 0])),
  ];
  const characters = [...line];
  for (const [from, to] of ranges) characters.fill("*", Math.max(0, from), Math.max(0, to));
  return asBytes(characters.join(""));
}
