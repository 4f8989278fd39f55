/** What omhttp and omelasticsearch declare alike. omotel has other names for the same values. */
import type { CheckContext, Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { formatEndpoint, port } from "../../transport/ip/endpoint.js";
import type { ClientTlsSettings } from "../shared/client-tls.js";
import { parseProxy } from "./proxy-name.js";
import { parseServer, type Server } from "./servers.js";

/** Longer than the minute for which Elasticsearch itself waits for a shard. */
export const DEFAULT_TIMEOUT_MS = 90_000;

const TLS_FILES = ["tls.caCert", "tls.caDir", "tls.myCert"] as const;
const TLS_TUNING = ["tls.tlsVersion", "tls.cipherSuites", "tls.keyExchangeGroups"] as const;
const IN_PLACE = "What fails for a while is retried from the action's own queue.";

const suites = p.scalar("text", (text) => {
  if (!/^TLS_\w+(?::TLS_\w+)*$/.test(text)) throw new p.ValueError("takes names such as TLS_AES_256_GCM_SHA384");
  return text;
});

export const statuses = p.listOf("list", (text) => p.parseInteger(text, { min: 300, max: 599 }));
export const retryCodes = statuses({
  help: "Statuses that mean an outage, though they would otherwise reject a record.",
});

export function httpParameters(defaultPort: number) {
  return {
    server: p.listOf(
      "list",
      parseServer,
    )({ help: "The servers, which take turns: HOST, HOST:PORT or a URL. localhost if unset." }),
    serverPort: port({ default: defaultPort, help: "The port of a server that names none." }),
    useHttps: p.flag({ default: false, help: "Uses TLS for a server that names no scheme." }),
    healthCheckTimeout: p.integer({
      default: 3500,
      help: "Milliseconds for a server to accept a connection or to answer a health check; 0 for no limit.",
    }),
    uid: p.text({ help: "The user for basic authentication." }),
    pwd: p.text({ secret: true, help: "The password." }),
    template: p.template({ help: "The format of a record. RSYSLOG_StdJSONFmt if unset." }),
    errorFile: p.text({ help: "A file that gets each rejected record, with the server's answer, as a JSON line." }),
    "errorFile.maxSize": p.size({ default: 0, help: "The size at which that file stops growing; 0 for no limit." }),
    compress: p.flag({ default: false, help: "Compresses requests with gzip." }),
    "compress.level": p.integer({ default: -1, min: -1, max: 9, help: "From 0 to 9; -1 for zlib's default." }),
    "tls.caCert": p.text({ help: "The CA certificates to trust, in place of the system's." }),
    "tls.caDir": p.text({ help: "A folder of such certificates." }),
    "tls.myCert": p.text({ help: "The certificate to show to the server." }),
    "tls.myPrivKey": p.text({ help: "Its private key." }),
    "tls.tlsVersion": p.choice("TLSv1.2", "TLSv1.3")({ help: "The oldest version of TLS to accept." }),
    "tls.cipherSuites": suites({ help: "The cipher suites of TLS 1.3 to offer, with colons between them." }),
    "tls.keyExchangeGroups": p.text({ help: "The groups to offer for the key exchange, such as X25519:P-256." }),
    allowUnsignedCerts: p.flag({ default: false, help: "Accepts any certificate, so the server may be anyone." }),
    skipVerifyHost: p.flag({ default: false, help: "Accepts a trusted certificate that names another host." }),
    rebindInterval: p.integer({
      default: -1,
      min: -1,
      help: "Opens new connections after this many requests; -1 for never.",
    }),
    "ratelimit.interval": p.noEffect(`${IN_PLACE} Nothing is discarded.`),
    "ratelimit.burst": p.noEffect(`${IN_PLACE} Nothing is discarded.`),
    "ratelimit.name": p.noEffect(`${IN_PLACE} Nothing is discarded.`),
    proxyHost: p.scalar(
      "URL",
      parseProxy,
    )({
      secret: true,
      help: "A proxy: HOST, or a URL with the scheme http, https, socks4, socks4a, socks5 or socks5h, and perhaps a login.",
    }),
    proxyPort: port({ help: "The port of a proxy that names none. If unset, 1080; for https, 443." }),
  } satisfies p.Parameters;
}

/** An unset `useHttps` means TLS, unless the server speaks none and the action has no secret to keep. */
export type HttpValues = Omit<p.Values<ReturnType<typeof httpParameters>>, "useHttps"> & {
  readonly useHttps: boolean | undefined;
};

export const retrySwitch = p.noEffect(`${IN_PLACE} That cannot be switched off.`);
export const retryRuleset = p.noEffect(`${IN_PLACE} What is rejected for good goes to the error file.`);

export function templateOf(values: HttpValues): string {
  return values.template ?? "RSYSLOG_StdJSONFmt";
}

/** One of the parameters given that make sense only with TLS. */
function tlsParameterOf(values: HttpValues): string | undefined {
  return [...TLS_FILES, ...TLS_TUNING].find((name) => values[name] !== undefined);
}

export function serversOf(values: HttpValues): Server[] {
  return (values.server ?? [parseServer("localhost")]).map((server) => ({
    ...server,
    secure: server.secure ?? values.useHttps ?? true,
    isSchemeUnset: (server.secure ?? values.useHttps ?? tlsParameterOf(values)) === undefined,
    port: server.port ?? values.serverPort,
  }));
}

export function tlsSettingsOf(values: HttpValues): ClientTlsSettings {
  return {
    verifies: !values.allowUnsignedCerts,
    caFile: values["tls.caCert"],
    caFolder: values["tls.caDir"],
    certFile: values["tls.myCert"],
    keyFile: values["tls.myPrivKey"],
    minVersion: values["tls.tlsVersion"],
    cipherSuites: values["tls.cipherSuites"],
    groups: values["tls.keyExchangeGroups"],
  };
}

export function describeServers(values: HttpValues): string {
  return serversOf(values).map(formatEndpoint).join(",");
}

export function* checkHttp(values: HttpValues): Iterable<Problem> {
  if (values.server?.length === 0) yield { parameter: "server", message: "the list of servers is empty" };
  if (values.pwd !== undefined && values.uid === undefined) yield { parameter: "pwd", message: "pwd needs a uid" };
  if (values.proxyPort !== undefined && values.proxyHost === undefined) {
    yield { severity: "warning", parameter: "proxyPort", message: "proxyPort is used only with proxyHost" };
  }
  if (values["tls.myPrivKey"] !== undefined && values["tls.myCert"] === undefined) {
    yield { parameter: "tls.myPrivKey", message: "tls.myPrivKey needs tls.myCert" };
  }
  const parameter = tlsParameterOf(values);
  if (parameter && serversOf(values).some(({ secure }) => !secure)) {
    // A file says whom to trust, which plain HTTP cannot do. The others only narrow TLS where there is any.
    const severity = TLS_FILES.some((name) => name === parameter) ? "error" : "warning";
    yield {
      severity,
      parameter,
      message: `${parameter} needs TLS: set useHttps="on", or begin each server with https://`,
    };
  }
}

/** For a parameter that names a template because its `dyn` switch is on. */
export function* checkDynamic(parameter: string, name: string | undefined, context: CheckContext): Iterable<Problem> {
  if (name === undefined) yield { message: `${parameter} must name a template, as it is dynamic` };
  else if (context.templateEscaping(name) === undefined) {
    yield { parameter, message: `${parameter} is dynamic, but there is no such template` };
  }
}
