import { randomUUID } from "node:crypto";
import type { Endpoint } from "../../transport/ip/endpoint.js";
import type { Cluster } from "../../transport/kafka/cluster.js";
import { Code, hasCode, throwIfError } from "../../transport/kafka/errors.js";
import {
  type Api,
  FindCoordinator,
  Heartbeat,
  JoinGroup,
  LeaveGroup,
  OffsetCommit,
  OffsetFetch,
  SyncGroup,
} from "../../transport/kafka/requests.js";
import { nameOf, type TopicPartition, type ValueOf } from "../../transport/kafka/wire.js";
import { assign, decodeShare, decodeSubscription, encodeShare, encodeSubscription } from "./assignment.js";
import type { ConsumerSettings } from "./parameters.js";
import type { Subscription } from "./subscription.js";

export interface Position extends TopicPartition {
  /** The next record to read; negative if the group has none. */
  readonly offset: number;
}

/** Whether an error only means that the group has moved on, and must be joined again. */
export function isRebalance(error: unknown): boolean {
  return hasCode(error, Code.REBALANCE_IN_PROGRESS, Code.ILLEGAL_GENERATION, Code.UNKNOWN_MEMBER_ID);
}

function hasSameTopics(share: readonly TopicPartition[], topics: readonly string[]): boolean {
  const shared = new Set(share.map(({ topic }) => topic));
  return shared.size === topics.length && topics.every((topic) => shared.has(topic));
}

/** One member's side of Kafka's classic group protocol. Its calls must not overlap, and nothing is retried here. */
export class Group {
  private coordinator: Endpoint | undefined = undefined;
  private member = "";
  private generation = -1;
  /** Goes into the subscription. Changing it makes the broker start a rebalance. */
  private mark = "";
  /** A member with a fixed name first gets the partitions that it had before its restart, whatever it asks for now. */
  private mayInherit: boolean;

  constructor(
    private readonly group: string,
    private readonly cluster: Cluster,
    private readonly settings: ConsumerSettings,
  ) {
    this.mayInherit = settings["group.instance.id"] !== undefined;
  }

  /** Resolves, once all members have joined, with our partitions and the group's offsets in them. */
  async join(subscription: Subscription, signal: AbortSignal): Promise<readonly Position[]> {
    const topics = await subscription.resolve(signal);
    let share = await this.enter(topics, subscription, signal);
    if (this.mayInherit && !hasSameTopics(share, topics)) {
      this.mark = randomUUID();
      share = await this.enter(topics, subscription, signal);
    }
    this.mayInherit = false;
    return this.committed(
      share.filter(({ topic }) => topics.includes(topic)),
      signal,
    );
  }

  private async enter(
    topics: readonly string[],
    subscription: Subscription,
    signal: AbortSignal,
  ): Promise<readonly TopicPartition[]> {
    let joined = await this.askToJoin(topics, signal);
    if (joined.error === Code.MEMBER_ID_REQUIRED) {
      this.member = joined.member;
      joined = await this.askToJoin(topics, signal);
    }
    this.check(joined.error);
    this.member = joined.member;
    this.generation = joined.generation;
    const shares = joined.leader === joined.member ? await this.shareOut(joined, subscription, signal) : [];
    const synced = await this.request(
      SyncGroup,
      { ...this.membership, shares },
      signal,
      this.settings["session.timeout.ms"],
    );
    this.check(synced.error);
    return decodeShare(synced.share);
  }

  async heartbeat(signal: AbortSignal): Promise<void> {
    this.check((await this.request(Heartbeat, this.membership, signal)).error);
  }

  /** Calls `onCommitted` for each position that the group took, and then throws if it refused any. */
  async commit<Own extends Position>(
    positions: readonly Own[],
    signal: AbortSignal,
    onCommitted: (position: Own) => void,
  ): Promise<void> {
    const offsets = positions.map(({ topic, partition, offset }) => ({
      topic,
      partition,
      offset,
      leaderEpoch: -1,
      note: "",
    }));
    const { results } = await this.request(OffsetCommit, { ...this.membership, offsets }, signal);
    const taken = new Set(results.filter(({ error }) => error === 0).map(nameOf));
    for (const position of positions) if (taken.has(nameOf(position))) onCommitted(position);
    for (const { error } of results) this.check(error);
  }

  /** A member with a fixed name stays, so that its partitions wait for its restart. */
  async leave(signal: AbortSignal): Promise<void> {
    if (this.member === "" || this.settings["group.instance.id"] !== undefined) return;
    await this.request(LeaveGroup, { group: this.group, member: this.member }, signal);
  }

  private get membership() {
    const { group, generation, member } = this;
    return { group, generation, member, instance: this.settings["group.instance.id"] };
  }

  private askToJoin(topics: readonly string[], signal: AbortSignal): Promise<ValueOf<typeof JoinGroup.response>> {
    const { settings } = this;
    const rebalanceTimeoutMs = settings["max.poll.interval.ms"];
    const subscription = encodeSubscription(topics, this.mark);
    const request = {
      ...this.membership,
      sessionTimeoutMs: settings["session.timeout.ms"],
      rebalanceTimeoutMs,
      protocolType: "consumer",
      protocols: settings["partition.assignment.strategy"].map((name) => ({ name, subscription })),
    };
    return this.request(JoinGroup, request, signal, rebalanceTimeoutMs);
  }

  private async shareOut(joined: ValueOf<typeof JoinGroup.response>, subscription: Subscription, signal: AbortSignal) {
    const members = joined.members.map((member) => ({ ...member, topics: decodeSubscription(member.subscription) }));
    const counts = await subscription.watch([...new Set(members.flatMap(({ topics }) => topics))], signal);
    const shares = assign(joined.protocol, members, counts);
    return members.map(({ member }) => ({ member, share: encodeShare(shares.get(member) ?? []) }));
  }

  private async committed(wanted: readonly TopicPartition[], signal: AbortSignal): Promise<readonly Position[]> {
    if (wanted.length === 0) return [];
    const answer = await this.request(OffsetFetch, { group: this.group, wanted }, signal);
    for (const { error } of [answer, ...answer.results]) this.check(error);
    return answer.results;
  }

  private check(code: number): void {
    if (code === Code.UNKNOWN_MEMBER_ID) this.member = "";
    if (code === Code.NOT_COORDINATOR || code === Code.COORDINATOR_NOT_AVAILABLE) this.coordinator = undefined;
    throwIfError(code, `group ${this.group}`);
  }

  private async request<Request, Response>(
    api: Api<Request, Response>,
    request: NoInfer<Request>,
    signal: AbortSignal,
    holdMs?: number,
  ): Promise<Response> {
    const { cluster, group } = this;
    if (!this.coordinator) {
      const found = await cluster.askAny(signal, (broker) =>
        broker.request(FindCoordinator, { group, type: 0 }, signal),
      );
      this.check(found.error);
      this.coordinator = found;
    }
    try {
      return await cluster.request(this.coordinator, api, request, signal, holdMs);
    } catch (error) {
      if (!signal.aborted) this.coordinator = undefined;
      throw error;
    }
  }
}
