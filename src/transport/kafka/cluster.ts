import { setMaxListeners } from "node:events";
import { isIP } from "node:net";
import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import type { ModuleContext } from "../../module/context.js";
import type { Account } from "../../stats/account.js";
import { errorCode } from "../../support/errors.js";
import { targetError } from "../dial/dial.js";
import { type Endpoint, formatEndpoint, resolveHost } from "../ip/endpoint.js";
import { type Credentials, loadCredentials } from "../tls/credentials.js";
import { TlsStore } from "../tls/store.js";
import { BrokerConnection } from "./connection.js";
import type { ClientSettings } from "./properties.js";
import { type Api, Metadata, MetadataV2 } from "./requests.js";
import { loginOf, tlsSettingsOf } from "./security.js";

export const NO_LEADER = -1;

export interface TopicLayout {
  readonly error: number;
  /** The id of each partition's leader, by partition. */
  readonly leaders: readonly number[];
}

/**
 * A broker answers one request of a connection at a time, and may delay some on purpose, so each kind has its own
 * connection.
 */
type Purpose = "records" | "metadata" | "group";

/** Knows the brokers, and keeps connections to them. Nothing is retried here. */
export class Cluster {
  private brokers = new Map<number, Endpoint>();
  /** The broker that answered the last question about the cluster. */
  private lastAnswered: Endpoint | undefined = undefined;
  private readonly connections = new Map<string, Promise<BrokerConnection>>();
  private readonly credentials: TlsStore<Credentials> | undefined;

  /** Reads the certificates, while privileges allow it, but connects to nothing yet. */
  constructor(
    private readonly seeds: readonly Endpoint[],
    private readonly settings: ClientSettings,
    private readonly context: ModuleContext & { readonly account: Account },
  ) {
    const load = async (): Promise<Credentials> =>
      loadCredentials(await tlsSettingsOf(settings), "client", context.account);
    this.credentials = settings["security.protocol"].endsWith("ssl") ? new TlsStore(load) : undefined;
    void this.refresh();
  }

  /** The layout of some topics, or with undefined of all. */
  async layout(
    topics: readonly string[] | undefined,
    autoCreate: boolean,
    signal: AbortSignal,
  ): Promise<Map<string, TopicLayout>> {
    const answer = await this.askAny(signal, (connection) =>
      connection.supports(Metadata)
        ? connection.request(Metadata, { topics, autoCreate: Number(autoCreate) }, signal)
        : connection.request(MetadataV2, { topics }, signal),
    );
    if (answer.brokers.length > 0) this.adopt(answer.brokers);
    return new Map(
      answer.topics.map(({ name, error, partitions }) => {
        const leaders = partitions
          .toSorted((one, other) => one.id - other.id)
          .map(({ leader }) => (this.brokers.has(leader) ? leader : NO_LEADER));
        return [name, { error, leaders }];
      }),
    );
  }

  /** For a question that any broker can answer: asks them in turn until one does. */
  async askAny<Result>(signal: AbortSignal, ask: (connection: BrokerConnection) => Promise<Result>): Promise<Result> {
    const known = [...(this.lastAnswered ? [this.lastAnswered] : []), ...this.brokers.values(), ...this.seeds];
    let failure: unknown;
    for (const endpoint of new Map(known.map((one) => [formatEndpoint(one), one])).values()) {
      try {
        const result = await ask(await this.connection(endpoint, "metadata", signal));
        this.lastAnswered = endpoint;
        return result;
      } catch (error) {
        signal.throwIfAborted();
        failure ??= targetError(endpoint, error);
      }
    }
    throw failure;
  }

  /** Asks a leader, by its id, or a group's coordinator, by its address. */
  async request<Request, Response>(
    broker: number | Endpoint,
    api: Api<Request, Response>,
    request: NoInfer<Request>,
    signal: AbortSignal,
    holdMs = 0,
  ): Promise<Response> {
    const [endpoint, purpose]: [Endpoint | undefined, Purpose] =
      typeof broker === "number" ? [this.brokers.get(broker), "records"] : [broker, "group"];
    if (!endpoint) throw new Error(`broker ${broker} has left the cluster`);
    // The requests to all brokers share one signal, and Node would warn of a leak from the eleventh on.
    setMaxListeners(0, signal);
    try {
      return await (await this.connection(endpoint, purpose, signal)).request(api, request, signal, holdMs);
    } catch (error) {
      throw targetError(endpoint, error);
    }
  }

  /** Reads the certificates again, for the connections to come. */
  async refresh(): Promise<void> {
    await this.credentials?.refresh(this.context.log);
  }

  close(): void {
    for (const key of this.connections.keys()) this.drop(key);
  }

  private adopt(brokers: readonly (Endpoint & { readonly id: number })[]): void {
    const staying = new Set(brokers.map(formatEndpoint));
    for (const address of [...this.brokers.values()].map(formatEndpoint)) {
      if (!staying.has(address)) this.drop(`records ${address}`);
    }
    this.brokers = new Map(brokers.map((broker) => [broker.id, broker]));
  }

  private drop(key: string): void {
    this.connections.get(key)?.then(
      (connection) => connection.abort(),
      () => undefined,
    );
    this.connections.delete(key);
  }

  private async connection(endpoint: Endpoint, purpose: Purpose, signal: AbortSignal): Promise<BrokerConnection> {
    const key = `${purpose} ${formatEndpoint(endpoint)}`;
    for (let known = this.connections.get(key); known; known = this.connections.get(key)) {
      const connection = await known.catch(() => undefined);
      if (connection?.isUsable) return connection;
      connection?.retire();
      if (this.connections.get(key) === known) this.connections.delete(key);
    }
    signal.throwIfAborted();
    const opening = this.open(endpoint, signal);
    this.connections.set(key, opening);
    return opening;
  }

  private async open({ host, port }: Endpoint, signal: AbortSignal): Promise<BrokerConnection> {
    const { settings, context } = this;
    const security = { tls: await this.tlsFor(host), sasl: loginOf(settings) };
    let failure: unknown;
    // Given a name, the library would look it up in libuv's pool.
    for (const address of await resolveHost(host, context.globals)) {
      const connection = new BrokerConnection(settings, security);
      try {
        await connection.open({ host: address, port }, signal);
        return connection;
      } catch (error) {
        // What a broker said tells more than a refusal at another of its addresses.
        if (failure === undefined || errorCode(error) !== "ECONNREFUSED") failure = error;
        connection.abort();
      }
    }
    // A renewed certificate then takes effect at the next attempt, even if nobody sends a HUP.
    void this.credentials?.refresh();
    throw failure;
  }

  private async tlsFor(host: string): Promise<ConnectionOptions | undefined> {
    const { settings, credentials } = this;
    const checksName = settings["ssl.endpoint.identification.algorithm"] === "https";
    return (
      credentials && {
        secureContext: (await credentials.current()).context,
        servername: isIP(host) ? undefined : host,
        rejectUnauthorized: settings["enable.ssl.certificate.verification"],
        checkServerIdentity: checksName ? checkServerIdentity : () => undefined,
      }
    );
  }
}
