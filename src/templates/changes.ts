/** Where a template gives other bytes in rsyslog 8.2608. */
import { lowerAscii } from "../message/bytes.js";
import type { TemplateDefinition } from "./model.js";
import { memberNameOf } from "./objects.js";
import { resolveProperty } from "./properties.js";

/** Whether 8.2608 nests all of the names: each part has one, and none is repeated, is empty or is the start of another. */
function nestsAlike(names: readonly (string | undefined)[]): boolean {
  const all = new Set(names);
  const nests = (name: string): boolean =>
    !name.split(".").includes("") && ![...name.matchAll(/\./g)].some(({ index }) => all.has(name.slice(0, index)));
  return all.size === names.length && names.every((name) => name !== undefined && nests(name));
}

export function* changesIn({ parts, object, caseSensitive = false }: TemplateDefinition): Iterable<string> {
  for (const part of parts) {
    const change = part.kind === "property" ? resolveProperty(part.name)?.change : undefined;
    if (change !== undefined) yield change;
  }
  if (object !== "tree") return;
  const names = parts.map((part) => memberNameOf(part, caseSensitive)).map((name) => name && lowerAscii(name));
  if (!nestsAlike(names)) {
    yield "option.jsonftree keeps repeated names and nests what it can here; 8.2608 keeps the last, and after a conflict nests nothing";
  } else if (names.some((name) => name?.includes("."))) {
    yield "option.jsonftree writes no space before a nested object here, and one in 8.2608";
  }
}
