import type { ModuleContext } from "../../module/context.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { type DialOptions, dial, targetError } from "../dial.js";
import { type Endpoint, formatEndpoint } from "../endpoint.js";
import { Connection, type ConnectionOptions } from "./connection.js";
import type { ClientSettings } from "./properties.js";
import { type Api, Metadata, MetadataV2 } from "./requests.js";
import { type Login, logIn } from "./sasl.js";
import { loginOf, tlsSettingsOf } from "./security.js";

export const NO_LEADER = -1;

export interface TopicLayout {
  readonly error: number;
  /** The id of each partition's leader, by partition. */
  readonly leaders: readonly number[];
}

/** A broker answers one request of a connection at a time, so those that it may sit on get their own. */
type Lane = "records" | "metadata" | "group";

/** Knows the brokers, and keeps connections to them. Nothing is retried here. */
export class Cluster {
  private brokers = new Map<number, Endpoint>();
  /** The broker that answered the last question about the cluster. */
  private guide: Endpoint | undefined = undefined;
  private readonly connections = new Map<string, Promise<Connection>>();
  private readonly options: ConnectionOptions;
  private readonly login: Login | undefined;

  private constructor(
    private readonly seeds: readonly Endpoint[],
    settings: ClientSettings,
    private readonly dialing: DialOptions,
  ) {
    this.login = loginOf(settings);
    this.options = {
      clientId: settings["client.id"],
      timeoutMs: settings["socket.timeout.ms"],
      maxResponseBytes: settings["receive.message.max.bytes"],
    };
  }

  /** Reads the certificates, but connects to nothing yet. */
  static async create(
    seeds: readonly Endpoint[],
    settings: ClientSettings,
    { globals, account }: ModuleContext & { readonly account: Account },
  ): Promise<Cluster> {
    const tls = tlsSettingsOf(settings);
    return new Cluster(seeds, settings, {
      globals,
      timeoutSeconds: settings["socket.connection.setup.timeout.ms"] / 1000,
      tls: tls && new (await import("../tls/connector.js")).TlsConnector(tls, account),
      localAddress: undefined,
      keepAlive: settings["socket.keepalive.enable"] ? { idleSeconds: 0, intervalSeconds: 0, probes: 0 } : undefined,
    });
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

  /** Asks what every broker knows, of the first that answers. */
  async askAny<Result>(signal: AbortSignal, ask: (connection: Connection) => Promise<Result>): Promise<Result> {
    const known = [...(this.guide ? [this.guide] : []), ...this.brokers.values(), ...this.seeds];
    let failure: unknown;
    for (const endpoint of new Map(known.map((one) => [formatEndpoint(one), one])).values()) {
      try {
        const result = await ask(await this.connection(endpoint, "metadata", signal));
        this.guide = endpoint;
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
    const [endpoint, lane]: [Endpoint | undefined, Lane] =
      typeof broker === "number" ? [this.brokers.get(broker), "records"] : [broker, "group"];
    if (!endpoint) throw new Error(`broker ${broker} has left the cluster`);
    try {
      return await (await this.connection(endpoint, lane, signal)).request(api, request, signal, holdMs);
    } catch (error) {
      throw targetError(endpoint, error);
    }
  }

  /** Reads the certificates again, for the connections to come. */
  refresh(): void {
    this.dialing.tls?.refresh();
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
      (connection) => connection.close(),
      () => undefined,
    );
    this.connections.delete(key);
  }

  private async connection(endpoint: Endpoint, lane: Lane, signal: AbortSignal): Promise<Connection> {
    const key = `${lane} ${formatEndpoint(endpoint)}`;
    for (let known = this.connections.get(key); known; known = this.connections.get(key)) {
      const connection = await known.catch(() => undefined);
      if (connection?.isUsable) return connection;
      if (this.connections.get(key) === known) this.drop(key);
    }
    signal.throwIfAborted();
    const opening = this.open(endpoint, signal);
    this.connections.set(key, opening);
    return opening;
  }

  private async open(endpoint: Endpoint, signal: AbortSignal): Promise<Connection> {
    const connection = new Connection(await dial(endpoint, this.dialing, signal), this.options);
    try {
      await connection.askVersions(signal).catch((error: unknown) => {
        const hint = this.dialing.tls ? "it may refuse our certificate" : "it may expect TLS, or not be a Kafka broker";
        throw new Error(`${describeError(error)}; ${hint}`);
      });
      if (this.login) await logIn(connection, this.login, signal);
      // A broker that wants a login hangs up on the first other request, without a word.
      else connection.firstCloseHint = "it may expect SASL";
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }
}
