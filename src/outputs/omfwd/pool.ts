/**
 * Chooses among an action's targets. Those that work take turns; the backup serves only while none does.
 * A target that has failed rests, and is then tried in the background, so it never holds up the others.
 */
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import { targetError } from "../../transport/dial/dial.js";
import { formatEndpoint } from "../../transport/ip/endpoint.js";
import type { Link, Records, Sending } from "../forwarding/link.js";

export interface Unsent {
  /** Places in the list of records, in rising order. */
  readonly indexes: readonly number[];
  readonly cause: unknown;
}

interface Member {
  readonly link: Link;
  readonly name: string;
  /** How many messages it gets in each turn. */
  readonly count: number;
  /** When to try it again. Undefined while it works. */
  restsUntilMs: number | undefined;
}

function memberOf(link: Link, count: number): Member {
  return { link, name: formatEndpoint(link.endpoint), count, restsUntilMs: undefined };
}

export class TargetPool {
  private readonly members: readonly Member[];
  private readonly backup: Member | undefined;
  private readonly closing = new AbortController();
  private turn = 0;
  private takenInTurn = 0;

  constructor(
    targets: readonly (readonly [link: Link, count: number])[],
    backup: Link | undefined,
    private readonly restMs: number,
    private readonly account: Account,
  ) {
    this.members = targets.map(([link, count]) => memberOf(link, count));
    this.backup = backup && memberOf(backup, 1);
  }

  /** Tries each target at most once. What one fails to take goes to the others. */
  async send(records: Records, signal: AbortSignal, progress: () => void): Promise<Unsent | undefined> {
    const failures = new Map<Member, Error>();
    let indexes: number[] = [];
    for (let index = 0; index < records.length; index++) indexes.push(index);
    while (indexes.length > 0 && !signal.aborted) {
      const chosen = this.choose(failures);
      if (chosen.length === 0) break;
      const shares = this.share(indexes, chosen);
      const hasAlternative = this.members.length + (this.backup ? 1 : 0) - failures.size > 1;
      const sending = { signal, progress, hasAlternative };
      const rests = await Promise.all(
        [...shares].map(([member, share]) => this.sendShare(member, share, records, failures, sending)),
      );
      indexes = rests.flat().sort((a, b) => a - b);
    }
    if (indexes.length === 0) return undefined;
    return { indexes, cause: failures.size > 0 ? new AggregateError(failures.values()) : signal.reason };
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.all([...this.members, this.backup].map((member) => member?.link.close()));
  }

  private choose(failures: ReadonlyMap<Member, Error>): readonly Member[] {
    const untried = this.members.filter((member) => !failures.has(member));
    const working = untried.filter((member) => member.restsUntilMs === undefined);
    const backup = this.backup && !failures.has(this.backup) ? [this.backup] : [];
    // Whenever a new connection is needed anyway, the targets come before the backup.
    const others = working.length > 0 ? working : backup.filter(({ link }) => link.isOpen);
    if (others.length === 0) return untried.length > 0 ? untried : backup;
    for (const member of untried) this.probeIfDue(member);
    return others;
  }

  private probeIfDue(member: Member): void {
    if (member.restsUntilMs === undefined || monotonicMs() < member.restsUntilMs) return;
    member.restsUntilMs = monotonicMs() + this.restMs;
    member.link.open(this.closing.signal).then(
      () => (this.closing.signal.aborted ? member.link.close() : this.revive(member)),
      (error: unknown) => this.account.log.debug(`${member.name} is still down: ${describeError(error)}`),
    );
  }

  private share(indexes: number[], chosen: readonly Member[]): Map<Member, number[]> {
    if (chosen.length === 1) return new Map([[chosen[0] as Member, indexes]]);
    const shares = new Map(chosen.map((member) => [member, [] as number[]]));
    for (let at = 0; at < indexes.length; ) {
      const member = this.members[this.turn] as Member;
      const share = shares.get(member);
      if (share && this.takenInTurn < member.count) {
        share.push(indexes[at++] as number);
        this.takenInTurn++;
      } else {
        this.turn = (this.turn + 1) % this.members.length;
        this.takenInTurn = 0;
      }
    }
    return shares;
  }

  /** Resolves with the part of the share that was not sent. */
  private async sendShare(
    member: Member,
    share: number[],
    records: Records,
    failures: Map<Member, Error>,
    sending: Sending,
  ): Promise<number[]> {
    if (share.length === 0) return share;
    const own = {
      length: share.length,
      at: (index: number) => records.at(share[index] as number),
      sourceAt: records.sourceAt && ((index: number) => records.sourceAt?.(share[index] as number)),
    };
    const shortfall = await member.link.send(own, sending);
    if (this.hasChoice) this.account.count(`sent.${member.name}`, shortfall?.sent ?? share.length);
    if (!shortfall) {
      this.revive(member);
      if (member !== this.backup && this.backup?.link.isOpen) void this.backup.link.close();
      return [];
    }
    const error = targetError(member.link.endpoint, shortfall.cause);
    failures.set(member, error);
    if (sending.hasAlternative) sending.progress();
    // With one target, the action says that it is suspended.
    if (this.hasChoice && member.restsUntilMs === undefined) this.account.log.warn(`cannot send to ${error.message}`);
    member.restsUntilMs = monotonicMs() + this.restMs;
    return share.slice(shortfall.sent);
  }

  private get hasChoice(): boolean {
    return this.members.length > 1 || this.backup !== undefined;
  }

  private revive(member: Member): void {
    if (this.hasChoice && member.restsUntilMs !== undefined) this.account.log.info(`${member.name} is back`);
    member.restsUntilMs = undefined;
  }
}
