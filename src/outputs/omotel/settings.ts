/** Completes an action's values from OpenTelemetry's environment variables, and from the defaults. */
import { encodeUtf8 } from "../../message/bytes.js";
import * as p from "../../module/parameters.js";
import { describeError } from "../../support/errors.js";
import { type Header, headerName, headerValue } from "../http/headers.js";
import { type HttpValues, httpParameters } from "../http/parameters.js";
import { parseServer, unescaped } from "../http/servers.js";
import { escapeUnprintable } from "../http/text.js";
import { parameters, type Values } from "./parameters.js";

const DEFAULT_ENDPOINT = "http://127.0.0.1:4318";
const LOGS_PATH = "/v1/logs";
const DEFAULT_TIMEOUT_MS = 10_000;
const OF_LOGS = "OTEL_EXPORTER_OTLP_LOGS_";
const OF_ALL = "OTEL_EXPORTER_OTLP_";

export interface Settings {
  readonly http: HttpValues;
  readonly path: string;
  readonly protocol: NonNullable<Values["protocol"]>;
  readonly timeoutMs: number;
  readonly headers: readonly Header[];
}

function fromEnvironment<Value>(suffix: string, parse: (text: string) => Value): Value | undefined {
  const name = [OF_LOGS + suffix, OF_ALL + suffix].find((candidate) => process.env[candidate]);
  try {
    return name === undefined ? undefined : parse(String(process.env[name]));
  } catch (error) {
    throw new Error(`the environment variable ${name} ${describeError(error)}`);
  }
}

function setting<Name extends "endpoint" | "protocol" | "compression" | "timeout.ms">(
  values: Values,
  name: Name,
): Values[Name] | undefined {
  const parse = (text: string) => parameters[name].parse(encodeUtf8(text)) as Values[Name];
  return values[name] ?? fromEnvironment(name.replace(".ms", "").toUpperCase(), parse);
}

/** "name=value,name=value", with percent escapes. */
function parseHeaderList(text: string): Header[] {
  return (text.match(/[^,\s][^,]*/g) ?? []).map((pair) => {
    const equals = pair.indexOf("=");
    if (equals < 0) throw new p.ValueError("takes headers such as name=value");
    return [headerName(pair.slice(0, equals).trim()), headerValue(unescaped(pair.slice(equals + 1)))];
  });
}

function pathOf(values: Values, prefix: string): string {
  // The variable for all signals names a base, which the path of the logs follows.
  const isBase = values.endpoint === undefined && !process.env[`${OF_LOGS}ENDPOINT`];
  if (values.path === undefined && prefix !== "" && !isBase) return prefix;
  const path = `/${escapeUnprintable(encodeUtf8(values.path ?? LOGS_PATH)).replace(/^\//, "")}`;
  return prefix.endsWith(path) ? prefix : prefix + path;
}

/** Throws if a variable has a bad value. */
export function settingsOf(values: Values): Settings {
  const endpoint = setting(values, "endpoint") ?? parseServer(DEFAULT_ENDPOINT);
  const { proxy, "proxy.user": user, "proxy.password": password = "" } = values;
  if (endpoint.secure === undefined) throw new Error("the endpoint must begin with http:// or https://");
  const http: HttpValues = {
    ...p.defaultsOf(httpParameters(endpoint.secure ? 443 : 80)),
    server: [{ ...endpoint, prefix: "" }],
    compress: setting(values, "compression") === "gzip",
    "tls.caCert": values["tls.caCert"],
    "tls.caDir": values["tls.caDir"],
    "tls.myCert": values["tls.cert"],
    "tls.myPrivKey": values["tls.key"],
    allowUnsignedCerts: !values["tls.verify_peer"],
    skipVerifyHost: !values["tls.verify_hostname"],
    proxyHost: proxy && user !== undefined ? { ...proxy, login: `${user}:${password}` } : proxy,
  };
  return {
    http,
    path: pathOf(values, endpoint.prefix),
    protocol: setting(values, "protocol") ?? "http/json",
    timeoutMs: setting(values, "timeout.ms") ?? DEFAULT_TIMEOUT_MS,
    headers: values.headers ?? fromEnvironment("HEADERS", parseHeaderList) ?? [],
  };
}

/** Puts in the value of each `${env:NAME}`. Throws if there is none. */
export function withVariables(text: string): string {
  return text.replace(/\$\{env:(\w+)\}/g, (_, name: string) => {
    const value = process.env[name];
    if (!value) throw new Error(`the environment variable ${name} is not set`);
    return value;
  });
}
