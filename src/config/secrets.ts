/**
 * Keeps passwords out of the config lines that are shown. A value that was parsed is hidden by its place. Names and
 * shapes catch those in faulty statements and in modules that are not loaded.
 */
import { asBytes, type Bytes } from "../message/bytes.js";
import { inFile, type Source, type Span } from "../support/diagnostic.js";
import { isYaml } from "./syntax/source.js";

/** What a parameter or directive is called if it holds a secret. The declarations add to it. */
const names = new Set([
  String.raw`[\w.]{0,40}(?:pwd|passw(?:or)?d|passphrase|secret|token|api\.?key|conninfo|cry\.key|headervalue|headers)`,
  "pass",
  "chat",
]);
/** How far before a line the list that it continues may begin. */
const MAX_LIST_BYTES = 4096;
let patterns: ReturnType<typeof compilePatterns> | undefined;
const marked = new WeakMap<Source, Span[]>();

/** The first group of each is the secret. */
function compilePatterns(): Record<"script" | "yaml" | "lists", RegExp[]> & { yamlKey: RegExp } {
  const name = `(?:${[...names].join("|")})`;
  const script = [
    // A quote ends the value only if what follows makes sense: the password itself may hold one.
    String.raw`\b${name}\s*=?\s*["'[](.*?)(?=["'\]](?:\s*\)|\s+[\w.]+\s*=)|["'\]]?\s*$)`,
    String.raw`\b${name}\s*=\s*([^\s"'[][^\s"]*)`,
    String.raw`^\s*\$${name}\s+(.*)`,
    String.raw`(?::om\w*sql:|(?:^|[\s"&])>(?=[\w./-]+,|\[))(?:[^,]{0,500},){3}(.*?)(?:;[\w.-]*\s*(?:#.*)?)?$`,
    String.raw`(?:://|["'])[^\s/:@"']*:(?!//)([^\s"]*)@`,
  ].map((source) => new RegExp(source, "dgi"));
  // These may run over several lines: a list in brackets, and one of YAML's with a dash before each element.
  const lists = [
    String.raw`\b${name}["']?\s*[=:]\s*\[((?:"(?:[^"\\\n]|\\.)*"?|[^\])"])*)`,
    String.raw`\b${name}["']?:[ \t]*((?:\n\s*[-#].*)+)`,
  ].map((source) => new RegExp(source, "dgi"));
  const yamlKey = new RegExp(String.raw`^[\s-]*["']?${name}["']?\s*:`, "i");
  return { lists, script, yamlKey, yaml: [...script, new RegExp(String.raw`\b${name}["']?\s*:\s*(.*)`, "dgi")] };
}

export function hideSecretsNamed(name: string): void {
  names.add(name.replace(/\W/g, "\\$&"));
  patterns = undefined;
}

export function hideSecret(secret: Span): void {
  const span = inFile(secret);
  const spans = marked.get(span.source) ?? [];
  marked.set(span.source, spans);
  spans.push(span);
}

/** Whether the last line is indented below a key that matches, and so is a part of its value. */
function continuesKey(lines: readonly string[], key: RegExp): boolean {
  let indentation = lines.at(-1)?.search(/\S/) ?? 0;
  for (const line of lines.slice(0, -1).reverse()) {
    if (line.search(/[^\s-]/) < indentation && key.test(line)) return true;
    if (/^\s*[^\s#]/.test(line)) indentation = Math.min(indentation, line.search(/\S/));
  }
  return false;
}

/** The text of one line, with a star for each byte of a secret, so that columns stay where they are. */
export function censoredLine({ source, start, end }: Span): Bytes {
  const line = source.text.slice(start, end);
  patterns ??= compilePatterns();
  const from = Math.max(0, start - MAX_LIST_BYTES);
  if (isYaml(source.name) && continuesKey(source.text.slice(from, end).split("\n"), patterns.yamlKey)) {
    return asBytes(line.replace(/\S.*/s, (value) => "*".repeat(value.length)));
  }
  const lists = patterns.lists.flatMap((pattern) => [...source.text.slice(from, end).matchAll(pattern)]);
  const ranges = [
    ...lists.map((match) => (match.indices?.[1] ?? [0, 0]).map((at) => from + at - start) as [number, number]),
    ...(marked.get(source) ?? []).map((span) => [span.start - start, span.end - start] as const),
    ...patterns[isYaml(source.name) ? "yaml" : "script"].flatMap((pattern) =>
      [...line.matchAll(pattern)].map((match) => match.indices?.[1] ?? [0, 0]),
    ),
  ];
  const characters = [...line];
  for (const [from, to] of ranges) characters.fill("*", Math.max(0, from), Math.max(0, to));
  return asBytes(characters.join(""));
}
