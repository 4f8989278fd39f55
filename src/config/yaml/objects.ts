/** A YAML mapping as an object of the syntax tree. */
import type { RawValue } from "../../module/parameters.js";
import { isEnabled } from "../syntax/objects.js";
import type { Assignment, ObjectNode } from "../syntax/tree.js";
import type { Entry, YamlDocument } from "./document.js";

function rawValueOf(document: YamlDocument, entry: Entry): RawValue | undefined {
  if (!document.isList(entry)) return document.text(entry)?.value;
  return document.items(entry).flatMap((item) => document.text(item)?.value ?? []);
}

/**
 * No object if `config.enabled` says so. `body` may take entries out of the list that it gets; the others are the
 * object's parameters.
 */
export function objectOf(
  document: YamlDocument,
  keyword: string,
  mapping: Entry,
  body: (entries: Entry[]) => ObjectNode["body"] = () => [],
): ObjectNode[] {
  const errorsAtStart = document.errors;
  const entries = document.entries(mapping);
  const misshapen = document.errors > errorsAtStart;
  const head = { text: keyword, span: entries[0]?.key.span ?? mapping.span };
  const nodes = body(entries);
  const errorsBefore = document.errors;
  const assignments: Assignment[] = [];
  let enabled = true;
  for (const entry of entries) {
    const value = rawValueOf(document, entry);
    if (value === undefined) continue;
    const assignment = { name: entry.key, value, valueSpan: entry.span };
    if (entry.key.text.toLowerCase() === "config.enabled") enabled = isEnabled(assignment, document.report);
    else assignments.push(assignment);
  }
  const faulty = misshapen || document.errors > errorsBefore;
  return enabled ? [{ kind: "object", keyword: head, assignments, faulty, body: nodes, span: mapping.span }] : [];
}

/** Takes the entries with these keys out of the list. */
export function takeEntries(entries: Entry[], keys: readonly string[]): Entry[] {
  const taken = entries.filter(({ key }) => keys.includes(key.text));
  for (const entry of taken) entries.splice(entries.indexOf(entry), 1);
  return taken;
}
