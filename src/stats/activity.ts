/**
 * When an input and each of its jails or senders last spoke, and which of them are silent. It belongs to the input's
 * account, so it outlives a reload. It works once for each batch, unless `silence.per` asks who sent each message.
 */
import { asBytes, type Bytes, decodeUtf8, detached, encodeUtf8 } from "../message/bytes.js";
import type { Message, Origin } from "../message/message.js";
import { formatDuration } from "../support/duration.js";
import { groupBy } from "../support/group-by.js";
import { monotonicMs } from "../support/timing.js";
import type { Period } from "../support/weekly-hours.js";
import type { Account } from "./account.js";
import { SilenceClock } from "./silence-clock.js";
import { type LastMessage, type SenderSnapshot, Speaker } from "./speaker.js";

/**
 * As many as an input can have jails. A full table forgets its silent senders. If it has none, new senders are not
 * watched.
 */
export const MAX_SENDERS = 10_000;
/** What a snapshot lists, and so the bound on the series of the metrics. */
export const MAX_LISTED = 1000;
const MAX_NAME_BYTES = 255;
/** A sender that the config does not name is forgotten after a week of silence. */
const FORGET_AFTER_MS = 7 * 86_400_000;
const TICK_MS = 500;
/**
 * When many senders fall silent or return together, their lines are spread out to stay below
 * internalmsg.ratelimit.burst.
 */
const LINES_A_TICK = 20;

export interface SilenceRule {
  readonly seconds: number;
  readonly per: "input" | "sender" | "hostname";
  /** If given, these are watched from the start, and no others. */
  readonly senders: readonly string[] | undefined;
  readonly window: readonly Period[] | undefined;
}

export interface ActivitySnapshot extends LastMessage {
  readonly senderKind: "jail" | "sender";
  /** These two count also the senders that are not listed. */
  readonly senderCount: number;
  readonly silentSenders: number;
  /** At most MAX_LISTED: the silent ones, then those with drops, then the others. */
  readonly senders: readonly SenderSnapshot[];
}

export class Activity {
  private readonly clock = new SilenceClock();
  private readonly whole = new Speaker("", 0);
  /**
   * Senders are keyed by address or host name, in bytes. Jails are keyed by the path of their socket, or by name while
   * a jail that the config names is absent.
   */
  private readonly senders = new Map<string, Speaker>();
  private hasJails = false;
  private rule: SilenceRule | undefined = undefined;
  private named: ReadonlySet<Bytes> | undefined = undefined;
  /** Whether a sender was reported as silent since `makeRoom` last looked for such senders. */
  private hasNewlySilent = false;
  /** Lines that say "speaks again" and wait their turn. No new silence is logged before them, which bounds them. */
  private returns: string[] = [];
  private linesLeft = LINES_A_TICK;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly account: Pick<Account, "log" | "notice">) {}

  /** Begins, changes or ends the watch for silence. The time that has counted so far stays. */
  watch(rule: SilenceRule | undefined): void {
    const regrouped = rule?.per !== this.rule?.per;
    const namedBefore = this.named ?? [];
    this.rule = rule;
    this.named = rule?.senders && new Set(rule.senders.slice(0, MAX_SENDERS).map((name) => encodeUtf8(name)));
    if (regrouped && !this.hasJails) this.senders.clear();
    for (const key of namedBefore) if (!this.named?.has(key)) this.senders.delete(key);
    for (const [key, sender] of this.senders) {
      if (this.watches(key, sender)) continue;
      if (this.hasJails) [sender.silentSinceMs, sender.isReported] = [undefined, false];
      else this.senders.delete(key);
    }
    this.addNamed();
    this.clock.tick(rule ? rule.window : []);
    if (rule) {
      this.timer ??= setInterval(() => this.check(), TICK_MS).unref();
    } else {
      this.stop();
      [this.whole.silentSinceMs, this.whole.isReported] = [undefined, false];
    }
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
    this.returns = [];
  }

  /** An input that the daemon holds back is not silent. */
  holdDuring(wait: Promise<void>): Promise<void> {
    return this.rule ? this.clock.holdDuring(wait) : wait;
  }

  heard(messages: readonly Message[]): void {
    if (messages.length === 0) return;
    const nowMs = monotonicMs();
    this.touch(this.whole, nowMs);
    if (this.hasJails || this.rule === undefined || this.rule.per === "input") return;
    const byHostname = this.rule.per === "hostname";
    let lastKey: Bytes | undefined;
    let sender: Speaker | undefined;
    for (const { origin, hostname } of messages) {
      const key = byHostname ? hostname : origin.fromIp;
      if (key !== lastKey) sender = this.heardFrom(key, byHostname ? hostname : origin.fromHost, nowMs);
      lastKey = key;
      if (sender) sender.received++;
    }
  }

  heardSomething(): void {
    this.touch(this.whole, monotonicMs());
  }

  /** For a message that a rate limit drops. It has no host name if that happens before it is parsed. */
  limited({ fromIp, fromHost }: Origin, nowMs: number, hostname?: Bytes): void {
    const per = this.hasJails ? undefined : this.rule?.per;
    const key = per === "sender" ? fromIp : per === "hostname" ? hostname : undefined;
    const sender = key === undefined ? undefined : this.heardFrom(key, per === "sender" ? fromHost : key, nowMs);
    if (sender === undefined) return;
    sender.received++;
    sender.dropped++;
  }

  /** Says that the input's senders are its jails, which it reports with the next three methods. */
  useJails(): void {
    this.hasJails = true;
  }

  addJail(path: string, name: string): void {
    if (this.senders.has(path)) return;
    const key = encodeUtf8(name);
    this.senders.set(path, this.senders.get(key) ?? this.newSpeaker(name));
    this.senders.delete(key);
  }

  /** A jail that the config names stays in the table, so that its silence is reported while it is gone. */
  removeJail(path: string): void {
    const jail = this.senders.get(path);
    this.senders.delete(path);
    if (jail && this.named?.has(encodeUtf8(jail.name))) this.senders.set(encodeUtf8(jail.name), jail);
  }

  heardInJail(path: string, received: number, dropped: number): void {
    const jail = this.senders.get(path);
    if (jail === undefined || received === 0) return;
    jail.received += received;
    jail.dropped += dropped;
    this.touch(jail, monotonicMs());
  }

  snapshot(): ActivitySnapshot {
    const ranks = groupBy(this.senders, ([, { isSilent, dropped }]) => (isSilent ? "silent" : dropped > 0));
    const listed = (["silent", true, false] as const).flatMap((rank) => ranks.get(rank) ?? []).slice(0, MAX_LISTED);
    const namesakes = groupBy(listed, ([, { name }]) => name);
    return {
      ...this.whole.lastMessage(),
      senderKind: this.kind,
      senderCount: this.senders.size,
      silentSenders: ranks.get("silent")?.length ?? 0,
      senders: listed.map(([key, sender]) => ({
        name: namesakes.get(sender.name)?.length === 1 ? sender.name : `${sender.name} (${key})`,
        received: sender.received,
        dropped: sender.dropped,
        ...sender.lastMessage(),
      })),
    };
  }

  private get kind(): "jail" | "sender" {
    return this.hasJails ? "jail" : "sender";
  }

  private newSpeaker(name: string): Speaker {
    return new Speaker(name, this.clock.read(monotonicMs()));
  }

  private addNamed(): void {
    const jails = new Set(this.hasJails ? [...this.senders.values()].map(({ name }) => name) : []);
    for (const key of this.named ?? []) {
      const name = decodeUtf8(key);
      if (!this.senders.has(key) && !jails.has(name)) this.senders.set(key, this.newSpeaker(name));
    }
  }

  private watches(key: string, { name }: Speaker): boolean {
    if (this.rule === undefined || this.rule.per === "input") return false;
    return this.named?.has(this.hasJails ? encodeUtf8(name) : asBytes(key)) ?? true;
  }

  private heardFrom(wholeKey: Bytes, name: Bytes, nowMs: number): Speaker | undefined {
    const key = wholeKey.slice(0, MAX_NAME_BYTES);
    let sender = this.senders.get(key);
    if (sender === undefined) {
      if (this.named || !this.makeRoom()) return undefined;
      sender = this.newSpeaker(decodeUtf8(name.slice(0, MAX_NAME_BYTES)));
      this.senders.set(detached(key), sender);
    }
    this.touch(sender, nowMs);
    return sender;
  }

  private makeRoom(): boolean {
    if (this.senders.size < MAX_SENDERS) return true;
    if (this.hasNewlySilent) for (const [key, { isReported }] of this.senders) if (isReported) this.senders.delete(key);
    this.hasNewlySilent = false;
    if (this.senders.size < MAX_SENDERS) return true;
    this.account.notice("senders", () => `only ${MAX_SENDERS} senders are watched for silence`);
    return false;
  }

  private touch(speaker: Speaker, nowMs: number): void {
    if (speaker.isReported) {
      this.returns.push(`${this.subject(speaker)}speaks again after ${formatDuration(speaker.quietSeconds(nowMs))}`);
      this.logReturns();
    }
    speaker.isReported = false;
    speaker.silentSinceMs = undefined;
    speaker.heardAtMs = nowMs;
    speaker.quietSinceMs = this.clock.read(nowMs);
  }

  private logReturns(): void {
    for (const line of this.returns.splice(0, this.linesLeft)) {
      this.linesLeft--;
      this.account.log.info(line);
    }
  }

  private check(): void {
    const { rule, whole } = this;
    if (rule === undefined) return;
    const dueMs = this.clock.tick(rule.window) - rule.seconds * 1000;
    const nowMs = monotonicMs();
    this.linesLeft = LINES_A_TICK;
    this.logReturns();
    let watched = 0;
    for (const [key, sender] of rule.per === "input" ? [] : this.senders) {
      if (!this.watches(key, sender)) continue;
      watched++;
      if (sender.quietSinceMs > dueMs) continue;
      sender.silentSinceMs ??= nowMs;
      if (!sender.isReported && this.linesLeft > 0) {
        this.linesLeft--;
        this.report(sender, nowMs);
      }
      if (!this.hasJails && !this.named && nowMs - sender.silentSinceMs > FORGET_AFTER_MS) this.senders.delete(key);
    }
    if (whole.quietSinceMs > dueMs || whole.isSilent) return;
    whole.silentSinceMs = nowMs;
    // If senders are watched, the log has a line for each, and needs none for the input.
    if (watched === 0) this.report(whole, nowMs);
  }

  private report(speaker: Speaker, nowMs: number): void {
    speaker.isReported = true;
    this.hasNewlySilent = true;
    this.account.log.warn(
      `${this.subject(speaker)}is silent: no message for ${formatDuration(speaker.quietSeconds(nowMs))}`,
    );
  }

  private subject(speaker: Speaker): string {
    return speaker === this.whole ? "the input " : `${this.kind} ${speaker.name} `;
  }
}
