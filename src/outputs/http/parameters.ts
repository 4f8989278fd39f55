/** What omhttp and omelasticsearch declare alike. */
import type { CheckContext, Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { formatEndpoint, port } from "../../transport/ip/endpoint.js";
import { parseServer, type Server } from "./servers.js";

/** Longer than the minute for which Elasticsearch itself waits for a shard. */
export const DEFAULT_TIMEOUT_MS = 90_000;

const IN_PLACE = "What fails for a while is retried from the action's own queue.";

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
    "tls.myCert": p.text({ help: "The certificate to show to the server." }),
    "tls.myPrivKey": p.text({ help: "Its private key." }),
    allowUnsignedCerts: p.flag({ default: false, help: "Accepts any certificate, so the server may be anyone." }),
    skipVerifyHost: p.flag({ default: false, help: "Accepts a trusted certificate that names another host." }),
    rebindInterval: p.integer({
      default: -1,
      min: -1,
      help: "Opens new connections after this many requests; -1 for never.",
    }),
    "ratelimit.interval": p.noEffect(`${IN_PLACE} Nothing is discarded.`),
    "ratelimit.burst": p.noEffect(`${IN_PLACE} Nothing is discarded.`),
    proxyHost: p.unsupported("Name a reverse proxy as the server instead."),
    proxyPort: p.unsupported("Name a reverse proxy as the server instead."),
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

export function serversOf(values: HttpValues): Server[] {
  return (values.server ?? [parseServer("localhost")]).map((server) => ({
    ...server,
    secure: server.secure ?? values.useHttps ?? true,
    isSchemeUnset: (server.secure ?? values.useHttps ?? values["tls.caCert"] ?? values["tls.myCert"]) === undefined,
    port: server.port ?? values.serverPort,
  }));
}

export function describeServers(values: HttpValues): string {
  return serversOf(values).map(formatEndpoint).join(",");
}

export function* checkHttp(values: HttpValues): Iterable<Problem> {
  if (values.server?.length === 0) yield { parameter: "server", message: "the list of servers is empty" };
  if (values.pwd !== undefined && values.uid === undefined) yield { parameter: "pwd", message: "pwd needs a uid" };
  if (values["tls.myPrivKey"] !== undefined && values["tls.myCert"] === undefined) {
    yield { parameter: "tls.myPrivKey", message: "tls.myPrivKey needs tls.myCert" };
  }
  const parameter = (["tls.caCert", "tls.myCert"] as const).find((name) => values[name] !== undefined);
  if (parameter && serversOf(values).some(({ secure }) => !secure)) {
    yield { parameter, message: `${parameter} needs TLS: set useHttps="on", or begin each server with https://` };
  }
}

/** For a parameter that names a template because its `dyn` switch is on. */
export function* checkDynamic(parameter: string, name: string | undefined, context: CheckContext): Iterable<Problem> {
  if (name === undefined) yield { message: `${parameter} must name a template, as it is dynamic` };
  else if (context.templateEscaping(name) === undefined) {
    yield { parameter, message: `${parameter} is dynamic, but there is no such template` };
  }
}
