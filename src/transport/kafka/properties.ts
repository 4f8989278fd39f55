/**
 * `confParam` holds librdkafka's properties as "name=value". They are declared like parameters: each works, or is
 * reported as having no effect, or is an error. No report quotes a value, as any of them may be a password.
 */
import { encodeUtf8 } from "../../message/bytes.js";
import type { Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { didYouMean } from "../../support/suggest.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import { type Endpoint, splitEndpoint } from "../ip/endpoint.js";
import { checkSecurity } from "./security.js";

const KAFKA_PORT = 9092;
/** The protocol's sizes are 32 bits wide. */
const MAX_BYTES = 2 ** 31 - 1;

function parseBrokers(text: string): Endpoint[] {
  const addresses = text.split(/[\s,]+/).filter((address) => address !== "");
  if (addresses.length === 0) throw new p.ValueError("must name a broker");
  return addresses.map((address) => {
    if (/[/@]/.test(address)) throw new p.ValueError("takes HOST:PORT; set security.protocol in confParam");
    const { host, port } = splitEndpoint(address);
    return { host, port: port === undefined ? KAFKA_PORT : p.parseInteger(port, { min: 1, max: 65_535 }) };
  });
}

export function milliseconds(byDefault: number, help: string, min = 1): p.Parameter<number> {
  return p.integer({ default: byDefault, min, max: MAX_TIMER_MS, help });
}

export function byteCount(byDefault: number, help: string): p.Parameter<number> {
  return p.integer({ default: byDefault, min: 1, max: MAX_BYTES, help });
}

/** Properties that only tune librdkafka, for one reason. */
export function withoutEffect(help: string, ...names: string[]): Record<never, never> {
  return Object.fromEntries(names.map((name) => [name, p.noEffect(help)]));
}

/** What producers and consumers both take. */
export const clientProperties = {
  "bootstrap.servers": p.scalar(
    "brokers",
    parseBrokers,
  )({
    aliases: ["metadata.broker.list"],
    help: "More brokers to ask first.",
  }),
  "client.id": p.text({ default: "logweir", help: "The name in the brokers' logs and quotas." }),
  "socket.timeout.ms": milliseconds(60_000, "How long to wait for an answer."),
  "socket.connection.setup.timeout.ms": milliseconds(10_000, "How long to wait for a connection."),
  "socket.keepalive.enable": p.flag({ default: false, help: "Sends TCP keep-alive probes." }),
  "receive.message.max.bytes": byteCount(100_000_000, "The largest answer, and the most that a batch may unpack to."),
  "topic.metadata.refresh.interval.ms": milliseconds(300_000, "How often to look for new partitions."),
  "retry.backoff.ms": milliseconds(100, "The pause before a request is repeated."),
  "security.protocol": p.choice(
    "plaintext",
    "ssl",
    "sasl_plaintext",
    "sasl_ssl",
  )({ default: "plaintext", help: "Whether to use TLS, and whether to log in." }),
  "ssl.ca.location": p.text({ default: "probe", help: "A file or folder of CA certificates; the system's if unset." }),
  "ssl.crl.location": p.text({ help: "The revocation lists." }),
  "ssl.certificate.location": p.text({ help: "The certificate to show." }),
  "ssl.key.location": p.text({ help: "Its private key." }),
  "ssl.key.password": p.text({ help: "The password of that key." }),
  "ssl.cipher.suites": p.text({ help: "An OpenSSL cipher list." }),
  "ssl.curves.list": p.text({ help: "The curves to offer." }),
  "ssl.sigalgs.list": p.text({ help: "The signature algorithms to offer." }),
  "ssl.endpoint.identification.algorithm": p.choice(
    "https",
    "none",
  )({ default: "https", help: "Whether a broker's certificate must name its host." }),
  "enable.ssl.certificate.verification": p.flag({ default: true, help: "Whether brokers' certificates are checked." }),
  "sasl.mechanisms": p.choice(
    "PLAIN",
    "SCRAM-SHA-256",
    "SCRAM-SHA-512",
  )({ aliases: ["sasl.mechanism"], help: "How to log in." }),
  "sasl.username": p.text({ help: "The user." }),
  "sasl.password": p.text({ help: "The password." }),
  ...withoutEffect(
    "Each broker is always asked which versions it takes.",
    "api.version.request",
    "api.version.request.timeout.ms",
    "api.version.fallback.ms",
    "broker.version.fallback",
  ),
  ...withoutEffect(
    "Connections are opened when needed, with the system's buffer sizes.",
    "socket.send.buffer.bytes",
    "socket.receive.buffer.bytes",
    "socket.nagle.disable",
    "socket.max.fails",
    "socket.blocking.max.ms",
    "connections.max.idle.ms",
    "reconnect.backoff.ms",
    "reconnect.backoff.max.ms",
    "reconnect.backoff.jitter.ms",
    "retry.backoff.max.ms",
    "broker.address.ttl",
    "metadata.max.age.ms",
    "metadata.request.timeout.ms",
    "topic.metadata.refresh.sparse",
    "topic.metadata.refresh.fast.interval.ms",
  ),
  ...withoutEffect("Records always go to and come from a partition's leader.", "client.rack"),
  ...withoutEffect(
    "Counters and errors are in `logweir status` and impstats.",
    "statistics.interval.ms",
    "debug",
    "log_level",
    "log.connection.close",
  ),
} satisfies p.Parameters;

export type ClientSettings = p.Values<typeof clientProperties>;

/** The parameters that omkafka and imkafka spell alike. */
export const clientParameters = {
  broker: p.listOf("list", parseBrokers)({ help: `The brokers to ask first; localhost:${KAFKA_PORT} if unset.` }),
  confParam: p.list({ default: [], secret: true, help: 'Client properties, each as "name=value".' }),
} satisfies p.Parameters;

export function seedsOf(values: p.Values<typeof clientParameters>, settings: ClientSettings): Endpoint[] {
  const seeds = [...(values.broker?.flat() ?? []), ...(settings["bootstrap.servers"] ?? [])];
  return seeds.length > 0 ? seeds : [{ host: "localhost", port: KAFKA_PORT }];
}

function splitEntry(entry: string): [name: string, value: string] | undefined {
  const match = /^\s*([\w.]+)\s*=(.*)$/s.exec(entry);
  return match ? [String(match[1]).toLowerCase(), String(match[2])] : undefined;
}

/** Reads the entries of each parameter, in order; a later entry overrides an earlier one. */
export function readProperties<Spec extends typeof clientProperties & p.Parameters>(
  spec: Spec,
  entriesByParameter: Readonly<Record<string, readonly string[]>>,
): { settings: p.Values<Spec>; problems: Problem[] } {
  const values: Record<string, unknown> = p.defaultsOf(spec);
  const problems: Problem[] = [];
  const given: string[] = [];
  const declared: [string, p.Parameter][] = Object.entries(spec);

  const read = (spelled: string, value: string): Omit<Problem, "parameter"> | undefined => {
    const [name, property] =
      declared.find(([name, { aliases }]) => name === spelled || aliases?.includes(spelled)) ?? [];
    if (name === undefined || property === undefined) {
      const hint = didYouMean(spelled, Object.keys(spec));
      return { message: `the Kafka property ${spelled} is not supported here${hint ? `; ${hint}` : ""}` };
    }
    if (property.status === "no-effect")
      return { severity: "warning", message: `${spelled} has no effect. ${property.help}` };
    if (property.status === "unsupported") return { message: `${spelled} is not supported. ${property.help}` };
    try {
      values[name] = property.parse(encodeUtf8(value));
      given.push(name);
      return undefined;
    } catch (error) {
      if (error instanceof p.ValueError) return { message: `${spelled} ${error.message}` };
      throw error;
    }
  };

  for (const [parameter, entries] of Object.entries(entriesByParameter)) {
    for (const [index, entry] of entries.entries()) {
      const pair = splitEntry(entry);
      const problem = pair ? read(...pair) : { message: `entry ${index + 1} of ${parameter} is not "name=value"` };
      if (problem) problems.push({ ...problem, parameter });
    }
  }
  const settings = values as p.Values<Spec>;
  if (problems.every(({ severity }) => severity === "warning"))
    problems.push(...checkSecurity(settings as ClientSettings, given));
  return { settings, problems };
}

export const TOPIC_RULE = "a topic's name has 1 to 249 letters, digits, dots, hyphens and underscores";

export function isTopicName(text: string): boolean {
  return /^[\w.-]{1,249}$/.test(text) && text !== "." && text !== "..";
}
