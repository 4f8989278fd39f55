import * as p from "../../module/parameters.js";
import { type Header, headerName, headerValue } from "../http/headers.js";
import { retryCodes } from "../http/parameters.js";
import { parseProxy } from "../http/proxy-name.js";
import { parseServer } from "../http/servers.js";

export type Scalar = string | number | boolean;
export type Attribute = readonly [name: string, value: Scalar];

export interface Severity {
  readonly number: number;
  readonly text: string;
}

/** The properties that become attributes of a record. */
export const ATTRIBUTE_SOURCES = ["appname", "procid", "msgid", "facility", "hostname"] as const;

const MAX_SEVERITY_NUMBER = 24;
const BY_THE_ACTION = "The action retries for ever; action.resumeInterval and its relatives set the pauses.";

/** The parser's own complaint is left out, as it quotes the text, which may be a secret. */
function membersOf(text: string): [string, unknown][] {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw new p.ValueError("is not valid JSON");
  }
  if (typeof value !== "object" || value === null || Array.isArray(value)) {
    throw new p.ValueError("must be a JSON object");
  }
  return Object.entries(value);
}

function jsonObject<Member>(parse: (name: string, value: unknown) => Member) {
  return p.scalar("JSON object", (text): readonly Member[] => membersOf(text).map((member) => parse(...member)));
}

function parseHeader(name: string, value: unknown): Header {
  if (typeof value !== "string") throw new p.ValueError("takes a string as the value of each header");
  return [headerName(name), headerValue(value)];
}

function parseAttribute(name: string, value: unknown): Attribute {
  if (typeof value === "string" || typeof value === "boolean" || Number.isFinite(value)) return [name, value as Scalar];
  throw new p.ValueError(`needs a string, a number, true or false for "${name}"`);
}

function parseRenaming(source: string, name: unknown): readonly [string, string] {
  if (!ATTRIBUTE_SOURCES.some((known) => known === source)) {
    throw new p.ValueError(`renames ${ATTRIBUTE_SOURCES.join(", ")}, and not "${source}"`);
  }
  if (typeof name !== "string" || name === "") throw new p.ValueError(`needs a name for "${source}"`);
  return [source, name];
}

function parseSeverity(key: string, value: unknown): readonly [number, Severity] {
  const { number, text } = (value ?? {}) as Partial<Severity>;
  if (!/^[0-7]$/.test(key)) throw new p.ValueError(`takes the severities 0 to 7, and not "${key}"`);
  const isNumber = number !== undefined && Number.isInteger(number) && number >= 0 && number <= MAX_SEVERITY_NUMBER;
  if (!isNumber || typeof text !== "string") {
    throw new p.ValueError(`needs a "number" from 0 to ${MAX_SEVERITY_NUMBER} and a "text" for "${key}"`);
  }
  return [Number(key), { number, text }];
}

const traceProperty = (name: string, what: string) =>
  p.text({ default: name, help: `The variable in \`$!\` that holds ${what}.` });

export const parameters = {
  endpoint: p.scalar("URL", parseServer)({ help: "The collector. http://127.0.0.1:4318 if unset." }),
  path: p.text({ help: "The path to post to. If unset, that of the endpoint, or else /v1/logs." }),
  protocol: p.choice("http/json", "http/protobuf")({ help: "The encoding. http/json if unset." }),
  template: p.template({ default: "RSYSLOG_FileFormat", help: "The format of a record's body." }),
  "timeout.ms": p.integer({ help: "Milliseconds to wait for an answer. 10000 if unset." }),
  compression: p.choice("none", "gzip")({ help: "How requests are compressed. none if unset." }),
  "batch.max_items": p.integer({ default: 512, help: "The most records in a request; 0 for no limit." }),
  "batch.max_bytes": p.size({
    default: 524_288,
    help: "The most bytes in a request, before compression; 0 for no limit.",
  }),
  "batch.timeout.ms": p.noEffect("No record is held back: a request has what has gathered during the one before."),
  "retry.max.ms": p.integer({ help: "The longest pause between retries, in milliseconds. 10000 if unset." }),
  "retry.initial.ms": p.noEffect(BY_THE_ACTION),
  "retry.max_retries": p.noEffect(BY_THE_ACTION),
  "retry.jitter.percent": p.noEffect(BY_THE_ACTION),
  httpRetryCodes: retryCodes,
  headers: jsonObject(parseHeader)({ secret: true, help: "Headers to add." }),
  bearer_token: p.scalar("text", headerValue)({ secret: true, help: "A token for the Authorization header." }),
  resource: jsonObject(parseAttribute)({ help: "Attributes of the resource, which add to or replace the usual ones." }),
  "resource.service_instance_id": p.text({ help: "The resource's service.instance.id." }),
  "resource.deployment.environment": p.text({ help: "The resource's deployment.environment." }),
  "trace_id.property": traceProperty("trace_id", "the trace's id, as 32 hex digits"),
  "span_id.property": traceProperty("span_id", "the span's id, as 16 hex digits"),
  "trace_flags.property": traceProperty("trace_flags", "the trace's flags, as one or two hex digits"),
  attributeMap: jsonObject(parseRenaming)({ help: `Other names for the attributes ${ATTRIBUTE_SOURCES.join(", ")}.` }),
  "severity.map": jsonObject(parseSeverity)({ help: "Another number and text for some of the severities 0 to 7." }),
  "tls.caCert": p.text({ help: "The CA certificates to trust, in place of the system's." }),
  "tls.caDir": p.text({ help: "A folder of such certificates." }),
  "tls.cert": p.text({ help: "The certificate to show to the collector." }),
  "tls.key": p.text({ help: "Its private key." }),
  "tls.verify_hostname": p.flag({ default: true, help: "If off, accepts a trusted certificate of another host." }),
  "tls.verify_peer": p.flag({
    default: true,
    help: "If off, accepts any certificate, so the collector may be anyone.",
  }),
  proxy: p.scalar("URL", parseProxy)({ secret: true, help: "An HTTP, HTTPS or SOCKS proxy." }),
  "proxy.user": p.text({ help: "The user for the proxy." }),
  "proxy.password": p.text({ secret: true, help: "The password." }),
} satisfies p.Parameters;

export type Values = p.Values<typeof parameters>;
