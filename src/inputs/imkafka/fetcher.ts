import type { Account } from "../../stats/account.js";
import { Backoff } from "../../support/backoff.js";
import { describeError } from "../../support/errors.js";
import { sleep } from "../../support/timing.js";
import { type Cluster, NO_LEADER } from "../../transport/kafka/cluster.js";
import { Code, KafkaError, throwIfError } from "../../transport/kafka/errors.js";
import { Fetch, ListOffsets } from "../../transport/kafka/requests.js";
import { nameOf, type TopicPartition } from "../../transport/kafka/wire.js";
import type { Claim } from "./claim.js";
import type { Fetched, Intake } from "./intake.js";
import type { ConsumerSettings } from "./parameters.js";
import type { Subscription } from "./subscription.js";

export const MAX_PAUSE_MS = 5000;
/** The times by which ListOffsets knows the two ends of a partition. */
const ENDS = { oldest: -2, newest: -1 };
const CLIENT = -1;

export interface ReadingParts {
  readonly cluster: Cluster;
  readonly subscription: Subscription;
  readonly intake: Intake;
  readonly settings: ConsumerSettings;
  readonly account: Account;
}

/**
 * Reads the claims of one generation of the group, with one loop for each leader, so that a dead broker holds up only
 * its own partitions. A claim that fails loses its leader, and sits out until the cluster has been asked again.
 */
export class Fetcher {
  private readonly loops = new Map<number, Promise<void>>();
  private readonly isolation: number;
  private trouble = new AbortController();

  constructor(
    private readonly claims: readonly Claim[],
    private readonly parts: ReadingParts,
    private readonly signal: AbortSignal,
    private readonly onHealthChange: () => void,
  ) {
    this.isolation = Number(parts.settings["isolation.level"] === "read_committed");
    signal.addEventListener("abort", () => this.trouble.abort());
  }

  /** Resolves after the signal has aborted, once nothing more will be submitted. */
  async run(): Promise<void> {
    const { signal, claims } = this;
    const { settings } = this.parts;
    const backoff = new Backoff(settings["retry.backoff.ms"], MAX_PAUSE_MS);
    while (!signal.aborted) {
      this.trouble = new AbortController();
      await this.findLeaders();
      this.dispatch();
      await sleep(settings["topic.metadata.refresh.interval.ms"], this.trouble.signal);
      if (claims.every(({ failures }) => failures <= 1)) backoff.reset();
      await sleep(backoff.next(), signal);
    }
    await Promise.all(this.loops.values());
  }

  private async findLeaders(): Promise<void> {
    try {
      const layouts = await this.parts.subscription.refresh(this.signal);
      for (const claim of this.claims) {
        const layout = layouts.get(claim.topic);
        claim.leader = layout?.leaders[claim.partition] ?? NO_LEADER;
        if (claim.leader !== NO_LEADER) continue;
        this.fail(claim, new KafkaError(layout?.error || Code.LEADER_NOT_AVAILABLE, nameOf(claim)));
      }
    } catch (error) {
      for (const claim of this.claims) if (claim.leader === NO_LEADER) this.fail(claim, error);
    }
  }

  private dispatch(): void {
    for (const { leader, isBusy } of this.claims) {
      if (leader === NO_LEADER || isBusy || this.loops.has(leader) || this.signal.aborted) continue;
      this.loops.set(leader, this.serve(leader));
    }
  }

  private async serve(leader: number): Promise<void> {
    for (let round = 0; !this.signal.aborted; round++) {
      const own = this.claims.filter((claim) => claim.leader === leader && !claim.isBusy);
      if (own.length === 0) break;
      const seeking = own.filter(({ seek }) => seek !== undefined);
      // The broker fills its answer in the order of the question, so each partition takes its turn at the front.
      const claims = seeking.length > 0 ? seeking : [...own.splice(round % own.length), ...own];
      for (const claim of claims) claim.isBusy = true;
      try {
        await (seeking.length > 0 ? this.seek(leader, claims) : this.fetch(leader, claims));
      } catch (error) {
        for (const claim of claims) this.fail(claim, error);
      }
      for (const claim of claims) claim.isBusy = false;
      if (claims.some((claim) => claim.leader !== leader)) this.dispatch();
    }
    this.loops.delete(leader);
  }

  private async fetch(leader: number, claims: readonly Claim[]): Promise<void> {
    const { cluster, settings } = this.parts;
    const maxWaitMs = settings["fetch.wait.max.ms"];
    const maxBytes = settings["max.partition.fetch.bytes"];
    const request = {
      replica: CLIENT,
      maxWaitMs,
      minBytes: settings["fetch.min.bytes"],
      maxBytes: settings["fetch.max.bytes"],
      isolation: this.isolation,
      // No fetch session: each request names all its partitions.
      session: 0,
      sessionEpoch: -1,
      wanted: claims.map(({ topic, partition, next }) => ({
        topic,
        partition,
        leaderEpoch: -1,
        offset: next,
        oldest: -1,
        maxBytes,
      })),
      forgotten: [],
      rack: "",
    };
    const { error, results, throttleMs } = await cluster.request(leader, Fetch, request, this.signal, maxWaitMs);
    throwIfError(error, `fetch from broker ${leader}`);
    await this.forEachAnswer(claims, results, (claim, result) => this.take(claim, result));
    if (throttleMs > 0) await sleep(throttleMs, this.signal);
  }

  private async take(claim: Claim, result: Fetched & { readonly error: number; readonly end: number }): Promise<void> {
    if (result.error === Code.OFFSET_OUT_OF_RANGE) {
      claim.seek = this.parts.settings["auto.offset.reset"] === "error" ? "error" : "oldest";
      return;
    }
    throwIfError(result.error, nameOf(claim));
    claim.end = result.end;
    await this.parts.intake.take(claim, result, this.signal).catch((cause: unknown) => {
      throw new Error(`${nameOf(claim)}: ${describeError(cause)}`, { cause });
    });
    if (claim.failures === 0) return;
    claim.failures = 0;
    this.onHealthChange();
  }

  private async seek(leader: number, claims: readonly Claim[]): Promise<void> {
    const wanted = claims.map(({ topic, partition, seek }) => {
      if (seek === "oldest" || seek === "newest") return { topic, partition, time: ENDS[seek] };
      throw new Error(
        `the group has no valid offset in ${nameOf({ topic, partition })}, and auto.offset.reset is error`,
      );
    });
    const request = { replica: CLIENT, isolation: this.isolation, wanted };
    const { results } = await this.parts.cluster.request(leader, ListOffsets, request, this.signal);
    await this.forEachAnswer(claims, results, (claim, { error, offset }) => {
      throwIfError(error, nameOf(claim));
      this.reposition(claim, offset);
    });
  }

  private reposition(claim: Claim, offset: number): void {
    const { account, settings } = this.parts;
    const { next, seek } = claim;
    if (next >= 0 && next < offset && seek === "oldest") {
      account.drop("expired", offset - next, `Kafka deleted them from ${nameOf(claim)} before they were read`);
    } else if (next >= 0 && seek !== settings["auto.offset.reset"]) {
      claim.seek = settings["auto.offset.reset"];
      return;
    } else if (next >= 0) {
      account.notice("cut-back", `${nameOf(claim)} now ends before offset ${next}; going on from ${offset}`);
    }
    claim.moveTo(offset);
  }

  private async forEachAnswer<Result extends TopicPartition>(
    claims: readonly Claim[],
    results: readonly Result[],
    handle: (claim: Claim, result: Result) => void | Promise<void>,
  ): Promise<void> {
    const byName = new Map(claims.map((claim) => [nameOf(claim), claim]));
    for (const result of results) {
      const claim = byName.get(nameOf(result));
      if (!claim || this.signal.aborted) continue;
      try {
        await handle(claim, result);
      } catch (error) {
        this.fail(claim, error);
      }
    }
  }

  private fail(claim: Claim, cause: unknown): void {
    if (this.signal.aborted) return;
    claim.leader = NO_LEADER;
    claim.failures++;
    claim.failure = cause;
    this.trouble.abort();
    this.onHealthChange();
  }
}
