/** The targets of targetSrv. They are looked up for the first message, after each failure of all, and now and then. */
import { describeError } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { monotonicMs } from "../../support/timing.js";
import { type Endpoint, formatEndpoint } from "../../transport/ip/endpoint.js";
import type { Records } from "../forwarding/link.js";
import type { TargetPool, Unsent } from "./pool.js";

const LOOKUP_EVERY_MS = 300_000;
const MAX_TARGETS = 64;

/** The preferred ones come first. As in rsyslog, two environment variables can name the server to ask. */
async function lookUp(name: string): Promise<Endpoint[]> {
  // biome-ignore lint/style/noRestrictedImports: a Resolver asks through c-ares, which takes no thread and has a time limit.
  const { Resolver } = await import("node:dns/promises");
  const resolver = new Resolver({ timeout: 1000, tries: 2 });
  const { RSYSLOG_DNS_SERVER: host, RSYSLOG_DNS_PORT: port = "53" } = process.env;
  if (host) resolver.setServers([formatEndpoint({ host, port: Number(port) })]);
  const records = (await resolver.resolveSrv(name)).filter((record) => record.port > 0 && /[^.]/.test(record.name));
  if (records.length === 0) throw new Error("its records name no host");
  return records
    .sort((a, b) => a.priority - b.priority || b.weight - a.weight || a.name.localeCompare(b.name) || a.port - b.port)
    .slice(0, MAX_TARGETS)
    .map((record) => ({ host: record.name, port: record.port }));
}

export class DiscoveredPool {
  private pool: TargetPool;
  private targets = "";
  private lookUpAtMs = 0;
  private failure: Error | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly name: string,
    private readonly poolFor: (endpoints: readonly Endpoint[]) => TargetPool,
    private readonly log: Logger,
  ) {
    // Until DNS answers there is only the backup, if the config has one.
    this.pool = poolFor([]);
  }

  async send(records: Records, signal: AbortSignal, progress: () => void): Promise<Unsent | undefined> {
    if (monotonicMs() >= this.lookUpAtMs) await this.update();
    const unsent = await this.pool.send(records, signal, progress);
    if (unsent) this.lookUpAtMs = 0;
    return unsent && this.targets === "" ? { ...unsent, cause: this.failure } : unsent;
  }

  close(): Promise<void> {
    this.isClosed = true;
    return this.pool.close();
  }

  /** The last targets stay if DNS has no answer. */
  private async update(): Promise<void> {
    this.lookUpAtMs = monotonicMs() + LOOKUP_EVERY_MS;
    try {
      const endpoints = await lookUp(this.name);
      const targets = endpoints.map(formatEndpoint).join(", ");
      if (targets === this.targets || this.isClosed) return;
      void this.pool.close();
      [this.pool, this.targets] = [this.poolFor(endpoints), targets];
      this.log.info(`${this.name} gives the targets ${targets}`);
    } catch (error) {
      this.failure = new Error(`cannot look up ${this.name}: ${describeError(error)}`);
    }
  }
}
