/**
 * Applies ratelimit() objects. As in rsyslog, each input or action that names one counts its own interval and burst,
 * while the limits for each source are counted for all of them together.
 */
import { type Bytes, decodeUtf8, detached } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { ModuleContext } from "../module/context.js";
import type { Account } from "../stats/account.js";
import { FixedWindow } from "../support/fixed-window.js";
import { monotonicMs } from "../support/timing.js";
import { inlinePolicy, type Policy, type SourcePolicy } from "./policy.js";

/** Sources whose names agree in their first so many bytes count as one. */
const MAX_KEY_BYTES = 255;

/** The policy in force under one name. It outlives reloads, so that they open no new windows. */
export class NamedLimit {
  policy: Policy = inlinePolicy({});
  keyOf: (message: Message) => Bytes = (message) => message.hostname;
  /** The source that was heard from longest ago comes first. */
  private readonly sources = new Map<Bytes, { readonly key: Bytes; readonly window: FixedWindow }>();

  private constructor(readonly name: string) {}

  static of(name: string, { shared }: Pick<ModuleContext, "shared">): NamedLimit {
    return shared(`ratelimit ${name}`, () => new NamedLimit(name));
  }

  /** Undefined if the message's source may send it. Otherwise it says which limit was reached. */
  refusalOf(message: Message, policy: SourcePolicy, nowMs: number): string | undefined {
    const key = this.keyOf(message).slice(0, MAX_KEY_BYTES);
    const { max, windowMs } = policy.overrides.get(key) ?? policy.default;
    if (max === 0 || windowMs === 0) return undefined;
    const { sources } = this;
    const source = sources.get(key) ?? { key: detached(key), window: new FixedWindow(windowMs) };
    sources.delete(key);
    if (sources.size >= policy.maxSources) this.forgetDownTo(Math.floor((policy.maxSources * 7) / 8));
    sources.set(source.key, source);
    if (resized(source.window, windowMs).admits(1, max, nowMs)) return undefined;
    return `${max} in ${windowMs / 1000} s from ${decodeUtf8(key)}`;
  }

  /**
   * Forgets the sources that were heard from longest ago. Many go at once, so that not every new source costs a walk of
   * the table.
   */
  forgetDownTo(count: number): void {
    for (const key of this.sources.keys()) {
      if (this.sources.size <= count) return;
      this.sources.delete(key);
    }
  }
}

/**
 * A new length also moves the end of the open window, so that correcting a mistaken interval of a day works at once.
 */
function resized(window: FixedWindow, lengthMs: number): FixedWindow {
  if (window.endsAtMs > 0) window.endsAtMs += lengthMs - window.lengthMs;
  window.lengthMs = lengthMs;
  return window;
}

/** One input's or action's use of a named limit. */
export class Limiter {
  private readonly window = new FixedWindow(0);

  constructor(
    readonly limit: NamedLimit,
    private readonly account: Account,
  ) {}

  /** Counts a message that it refuses as dropped. Under mode: pace it refuses none. */
  admits(message: Message, nowMs = monotonicMs()): boolean {
    const { limit } = this;
    const { mode, intervalSeconds, burst, severity, perSource } = limit.policy;
    if (mode === "pace") return true;
    const isLimited = intervalSeconds > 0 && message.severity >= severity;
    const refusal =
      isLimited && !resized(this.window, intervalSeconds * 1000).admits(1, burst, nowMs)
        ? `${burst} in ${intervalSeconds} s`
        : perSource && limit.refusalOf(message, perSource, nowMs);
    if (refusal !== undefined) this.account.drop("rate-limit", 1, `"${limit.name}" allows ${refusal}`);
    return refusal === undefined;
  }

  /** How many messages a queue may hand out now. */
  get allowance(): number {
    const { mode, intervalSeconds, burst } = this.limit.policy;
    if (mode !== "pace" || intervalSeconds === 0) return Number.POSITIVE_INFINITY;
    return Math.max(0, burst - resized(this.window, intervalSeconds * 1000).used());
  }

  /** How long a queue without an allowance waits. It asks at least each second, as the policy may change. */
  get waitMs(): number {
    return Math.max(1, Math.min(1000, this.window.endsAtMs - monotonicMs()));
  }

  handedOut(count: number): void {
    if (this.limit.policy.mode === "pace") this.window.add(count);
  }
}
