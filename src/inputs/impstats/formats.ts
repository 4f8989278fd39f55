import { asBytes } from "../../message/bytes.js";
import { JsonObject, type JsonValue } from "../../message/json.js";
import { printJson } from "../../message/json-text.js";
import type { StatsRecord } from "./records.js";

function legacy({ name, origin, sender, values }: StatsRecord): string {
  const figures = values.map(([key, value]) => `${key}=${value}`);
  if (sender !== undefined) return `${name}: sender=${sender} ${figures.join(" ")}`;
  return `${name}: origin=${origin} ${figures.map((figure) => `${figure} `).join("")}`;
}

function json({ name, origin, sender, values, nested }: StatsRecord, spell = (key: string) => key): string {
  const figures = values.map(([key, value]): [string, JsonValue] => [spell(key), value]);
  const head: [string, JsonValue][] = [
    ["name", asBytes(name)],
    ["origin", asBytes(origin)],
  ];
  if (sender !== undefined) head.push(["sender", asBytes(sender)]);
  return printJson(JsonObject.of(nested ? [...head, ["values", JsonObject.of(figures)]] : [...head, ...figures]));
}

export const FORMATS = {
  legacy,
  json: (record) => json(record),
  "json-elasticsearch": (record) => json(record, (key) => key.replaceAll(".", "!")),
  cee: (record) => `@cee: ${json(record)}`,
} satisfies Record<string, (record: StatsRecord) => string>;
