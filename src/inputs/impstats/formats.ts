import { asBytes, decodeUtf8 } from "../../message/bytes.js";
import { JsonObject, type JsonValue } from "../../message/json.js";
import { printJson } from "../../message/json-text.js";
import { groupBy } from "../../support/group-by.js";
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

/** A name with other characters gets Prometheus's own escaping, which can be undone. */
function metricName(name: string): string {
  if (/^[a-zA-Z_:][\w:]*$/.test(name) && !name.startsWith("U__")) return name;
  const spell = (character: string): string =>
    character === "_" ? "__" : `_${character.codePointAt(0)?.toString(16).toUpperCase()}_`;
  return `U__${decodeUtf8(asBytes(name)).replace(/^\d|[^a-zA-Z\d:]/gu, spell)}`;
}

function prometheus({ name, origin, sender, values }: StatsRecord): string[] {
  const object = sender === undefined ? name : `${name}_${sender}`;
  return values.flatMap(([counter, value]) => {
    const metric = metricName(`${object}_${counter}_total`);
    const help = `rsyslog stats: origin="${origin}" object="${object}", counter="${counter}"`.replaceAll("\\", "\\\\");
    return [`# HELP ${metric} ${help}`, `# TYPE ${metric} counter`, `${metric} ${value}`];
  });
}

function zabbix(records: readonly StatsRecord[], time: string): string[] {
  const groups = [...groupBy(records, ({ origin }) => origin.replace(/\W/g, "_"))];
  const members = groups.map(([origin, group]) => `"stats_${origin}": [${group.map((record) => json(record))}]`);
  return [`{ "timedate": "${time}", ${members.join(", ")}}`];
}

/** Those with a line for each record. */
export const FORMATS = {
  legacy,
  json: (record) => json(record),
  "json-elasticsearch": (record) => json(record, (key) => key.replaceAll(".", "!")),
  cee: (record) => `@cee: ${json(record)}`,
} satisfies Record<string, (record: StatsRecord) => string>;

export type Format = keyof typeof FORMATS | "prometheus" | "zabbix";

export function linesOf(records: readonly StatsRecord[], format: Format, time: string): string[] {
  if (format === "zabbix") return zabbix(records, time);
  return format === "prometheus" ? records.flatMap(prometheus) : records.map(FORMATS[format]);
}
