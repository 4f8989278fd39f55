/** A message in the terms of OpenTelemetry's data model for logs, before it is encoded. Strings are valid UTF-8. */
import { asBytes, type Bytes, encodeUtf8, validUtf8 } from "../../message/bytes.js";
import { textOfJson } from "../../message/json-text.js";
import { type Message, NIL } from "../../message/message.js";
import type { Timestamp } from "../../message/time.js";
import { getVariable, parseVariablePath } from "../../message/variables.js";
import type { OutputContext } from "../../module/output.js";
import { VERSION } from "../../support/version.js";
import { recordRenderer } from "../http/text.js";
import { ATTRIBUTE_SOURCES, type Scalar, type Values } from "./parameters.js";
import { withVariables } from "./settings.js";

export type KeyValue = readonly [key: Bytes, value: Bytes | number | boolean];

export interface LogRecord {
  readonly timeNs: bigint;
  readonly observedTimeNs: bigint;
  readonly severityNumber: number;
  readonly severityText: Bytes;
  readonly body: Bytes;
  readonly attributes: readonly KeyValue[];
  /** Both in hex. */
  readonly traceId: Bytes | undefined;
  readonly spanId: Bytes | undefined;
  readonly flags: number | undefined;
}

/** Log stores index records by the scope and the service name, so both stay as rsyslog has them. */
export const SCOPE = { name: "rsyslog.omotel", version: VERSION };
const SERVICE_NAME = "rsyslog";

/** By syslog's severity. */
const SEVERITIES = [
  { number: 24, text: "EMERGENCY" },
  { number: 23, text: "ALERT" },
  { number: 22, text: "CRITICAL" },
  { number: 17, text: "ERROR" },
  { number: 13, text: "WARNING" },
  { number: 11, text: "NOTICE" },
  { number: 9, text: "INFO" },
  { number: 5, text: "DEBUG" },
];

const TRACE_FORMS = { trace_id: /^[\da-f]{32}$/i, span_id: /^[\da-f]{16}$/i, trace_flags: /^(?:0x)?[\da-f]{1,2}$/i };
const MAX_NANOSECONDS = 2n ** 64n - 1n;

/** 0 stands for unknown, which suits a time that the protocol cannot hold. */
function nanosecondsOf({ wall, microseconds }: Timestamp): bigint {
  const nanoseconds = (BigInt(wall.unixSeconds) * 1_000_000n + BigInt(microseconds)) * 1000n;
  return nanoseconds < 0n || nanoseconds > MAX_NANOSECONDS ? 0n : nanoseconds;
}

/** For the trace's id, the span's and the flags. Throws if a parameter names no variable. */
export function traceReaders(values: Values, onInvalid?: (variable: string) => void) {
  return (["trace_id", "span_id", "trace_flags"] as const).map((part) => {
    const given = values[`${part}.property`];
    const name = given.startsWith("$") ? given : `$!${given.replace(/^!/, "")}`;
    const path = /^\$[!.]./.test(name) ? parseVariablePath(encodeUtf8(name)) : undefined;
    if (path === undefined) throw new Error(`${part}.property must name a variable, such as ${part} or $!otel!${part}`);
    const tree = name.startsWith("$!") ? "variables" : "locals";
    return (message: Message): Bytes | undefined => {
      const text = textOfJson(getVariable(message[tree], path, true));
      if (TRACE_FORMS[part].test(text)) return text;
      if (text !== "") onInvalid?.(name);
      return undefined;
    };
  });
}

function attributeReader(values: Values, context: OutputContext): (message: Message) => KeyValue[] {
  const names = new Map(values.attributeMap);
  const sources = ATTRIBUTE_SOURCES.map((source) => {
    const key = encodeUtf8(names.get(source) ?? `log.syslog.${source}`);
    if (source === "facility") return { key, read: (message: Message) => message.facility };
    const read = context.property(source === "appname" ? "app-name" : source);
    return { key, read: (message: Message) => validUtf8(read(message)) };
  });
  return (message) =>
    sources.map(({ key, read }): KeyValue => [key, read(message)]).filter(([, value]) => value !== "" && value !== NIL);
}

export function recordMaker(values: Values, context: OutputContext): (message: Message) => LogRecord {
  const render = recordRenderer(context, values.template);
  const attributesOf = attributeReader(values, context);
  const changed = new Map(values["severity.map"]);
  const severities = SEVERITIES.map((usual, at) => changed.get(at) ?? usual);
  const texts = severities.map(({ text }) => encodeUtf8(text));
  const readers = traceReaders(values, (name) => {
    context.account.notice("trace", `${name} has the wrong number of hex digits, so a record goes without it`);
  });
  return (message) => {
    const [traceId, spanId, flags] = readers.map((read) => read(message));
    return {
      timeNs: nanosecondsOf(message.reported),
      observedTimeNs: nanosecondsOf(message.received),
      severityNumber: severities[message.severity]?.number ?? 0,
      severityText: texts[message.severity] as Bytes,
      body: render(message),
      attributes: attributesOf(message),
      traceId,
      spanId,
      flags: flags === undefined ? undefined : Number.parseInt(flags, 16),
    };
  };
}

/** Gives the resource's attributes. The host is known only if all records of a request are from one. */
export function resourceMaker(values: Values, context: OutputContext): (host: Bytes | undefined) => KeyValue[] {
  const given: [string, Scalar | undefined][] = [
    ["service.name", SERVICE_NAME],
    ["telemetry.sdk.name", "logweir"],
    ["telemetry.sdk.language", "nodejs"],
    ["telemetry.sdk.version", VERSION],
    ["service.instance.id", values["resource.service_instance_id"]],
    ["deployment.environment", values["resource.deployment.environment"]],
  ];
  const expand = (text: string): Bytes =>
    validUtf8(asBytes(encodeUtf8(withVariables(text)).replace(/\$\{hostname\}/g, () => context.hostname)));
  const byName = new Map([...given, ...(values.resource ?? [])]);
  const fixed = [...byName].flatMap(([name, value]): KeyValue[] =>
    value === undefined ? [] : [[encodeUtf8(name), typeof value === "string" ? expand(value) : value]],
  );
  const hostKey = encodeUtf8("host.name");
  return (host) => (host && !byName.has(hostKey) ? [...fixed, [hostKey, validUtf8(host)]] : fixed);
}
