/**
 * A member of a consumer group. It commits a partition's checkpoint and never its reading position, so whoever reads
 * the partition next, after a rebalance or a crash, begins at the first message that was not safely handled.
 * Heartbeats do not depend on reading: a member whose outputs are stuck keeps its partitions, and stops fetching.
 */
import type { Input } from "../../module/input.js";
import { Backoff } from "../../support/backoff.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import { nameOf } from "../../transport/kafka/wire.js";
import { Claim } from "./claim.js";
import { Fetcher, MAX_PAUSE_MS, type ReadingParts } from "./fetcher.js";
import { type Group, isRebalance, type Position } from "./group.js";

/** Leaders and coordinators move every day. Only a failure that repeats is an outage. */
const FAILURES_TO_REPORT = 3;
/** How long a rebalance waits for messages that are on their way, so that the next owner does not repeat them. */
const HANDOVER_MS = 2000;
const HANDOVER_POLL_MS = 10;
/** For the last commit and the goodbye; less than the daemon waits for an input to close. */
const FAREWELL_MS = 3000;

export class Consumer implements Input {
  private claims: readonly Claim[] = [];
  /** Partitions that went to another member before all that we read from them was committed. They may come back. */
  private revoked: readonly Claim[] = [];
  /** Ends the reading for good. The membership lasts until `closing`, for the last commit. */
  private readonly stopping = new AbortController();
  private readonly closing = new AbortController();
  private reading = new AbortController();
  private running: Promise<void> = Promise.resolve();
  private failures = 0;
  private failure: unknown = undefined;

  constructor(
    private readonly group: Group,
    private readonly parts: ReadingParts,
  ) {}

  open(): void {
    const { account } = this.parts;
    account.gauge("partitions", () => this.claims.length);
    account.gauge("lag", () => this.claims.reduce((sum, { lag }) => sum + lag, 0));
  }

  start(): void {
    this.running = this.run();
  }

  refresh(): Promise<void> {
    return this.parts.cluster.refresh();
  }

  stop(): void {
    this.stopping.abort();
    this.reading.abort();
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.running;
    const signal = AbortSignal.timeout(FAREWELL_MS);
    await this.commit(signal).catch((error: unknown) => {
      this.parts.account.log.warn(
        `the last messages will be read again, as their commit failed: ${describeError(error)}`,
      );
    });
    // Without the goodbye, the group only has to wait for the session to end.
    await this.group.leave(signal).catch(() => undefined);
    this.parts.cluster.close();
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    const backoff = new Backoff(this.parts.settings["retry.backoff.ms"], MAX_PAUSE_MS);
    while (!signal.aborted) {
      try {
        const positions = await this.group.join(this.parts.subscription, signal);
        if (signal.aborted) return;
        this.adopt(positions);
        await this.serveGeneration();
      } catch (error) {
        if (signal.aborted) return;
        if (this.failures === 0) backoff.reset();
        if (!isRebalance(error)) this.note(error);
        await sleep(backoff.next(), signal);
      }
    }
  }

  /** A partition that we have read goes on where it was, unless the group's offset has been moved elsewhere. */
  private adopt(positions: readonly Position[]): void {
    const { subscription, settings, account } = this.parts;
    const before = new Set(this.claims.map(nameOf));
    const known = new Map([...this.revoked, ...this.claims].map((claim) => [nameOf(claim), claim]));
    this.claims = positions.map((position) => {
      const kept = known.get(nameOf(position));
      known.delete(nameOf(position));
      if (kept?.resumesAt(position.offset)) return kept;
      return new Claim(position, subscription.isNew(position) ? "oldest" : settings["auto.offset.reset"]);
    });
    this.revoked = [...known.values()].filter(({ committed, next }) => committed < next);
    account.count("rebalances");
    const names = positions.map(nameOf);
    if (names.length !== before.size || names.some((name) => !before.has(name))) {
      account.log.info(`the group has given this member ${names.sort().join(", ") || "no partition"}`);
    }
  }

  /** Reads until the group must be joined again. */
  private async serveGeneration(): Promise<void> {
    this.reading = new AbortController();
    const fetching = new Fetcher(this.claims, this.parts, this.reading.signal, () => this.reportHealth()).run();
    try {
      await this.attend();
    } catch (error) {
      if (!isRebalance(error)) throw error;
    } finally {
      this.reading.abort();
      await fetching;
    }
    await this.handOver();
  }

  private async attend(): Promise<void> {
    const { signal } = this.closing;
    const { settings, subscription } = this.parts;
    const heartbeatMs = Math.min(settings["heartbeat.interval.ms"], settings["session.timeout.ms"] / 3);
    let heartbeatAtMs = 0;
    let commitAtMs = 0;
    while (!signal.aborted && !subscription.isOutdated) {
      if (monotonicMs() >= heartbeatAtMs) {
        heartbeatAtMs = monotonicMs() + heartbeatMs;
        await this.group.heartbeat(signal);
      }
      if (monotonicMs() >= commitAtMs) {
        commitAtMs = monotonicMs() + settings["auto.commit.interval.ms"];
        await this.commit(signal);
        this.note(undefined);
      }
      await sleep(Math.max(1, Math.ceil(Math.min(heartbeatAtMs, commitAtMs) - monotonicMs())), signal);
    }
  }

  private async handOver(): Promise<void> {
    const { signal } = this.closing;
    const deadlineMs = monotonicMs() + HANDOVER_MS;
    while (!signal.aborted && monotonicMs() < deadlineMs && this.claims.some(({ checkpoint }) => !checkpoint.settled)) {
      await sleep(HANDOVER_POLL_MS, signal);
    }
    // If the group no longer takes it, the next owner repeats some messages.
    await this.commit(signal).catch(() => undefined);
  }

  private async commit(signal: AbortSignal): Promise<void> {
    const positions = this.claims
      .map((claim) => ({ claim, topic: claim.topic, partition: claim.partition, offset: claim.checkpoint.position }))
      .filter(({ claim, offset }) => offset >= 0 && offset !== claim.committed);
    if (positions.length === 0) return;
    await this.group.commit(positions, signal, ({ claim, offset }) => {
      claim.committed = offset;
    });
    this.parts.account.count("commits");
  }

  /** How the last dealings with the group went; undefined if well. */
  private note(failure: unknown): void {
    this.failures = failure === undefined ? 0 : this.failures + 1;
    this.failure = failure;
    this.reportHealth();
  }

  private reportHealth(): void {
    const { account } = this.parts;
    if (this.failures >= FAILURES_TO_REPORT) {
      account.down(this.failure);
      return;
    }
    const sick = this.claims.find(({ failures }) => failures >= FAILURES_TO_REPORT);
    if (sick) account.down(sick.failure);
    else account.up();
  }
}
