import { type Recipient, whenAllClear } from "../actions/flow.js";
import { type SourceKind, sourceKindOf } from "../actions/when-full.js";
import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { Receipt, Terms } from "../message/receipt.js";
import type { InputContext, Sanitizer } from "../module/input.js";
import type { ParseHints } from "../module/parser.js";
import { createSanitizer } from "../parsers/sanitizer.js";
import { Limiter, NamedLimit } from "../ratelimit/limiter.js";
import type { InputAccount } from "../stats/ledger.js";
import { describeError } from "../support/errors.js";
import { groupBy } from "../support/group-by.js";
import { JsonLinesFile } from "../support/json-lines-file.js";
import { monotonicMs } from "../support/timing.js";
import { type DaemonScope, TrackedContext } from "./context.js";
import type { Diversions } from "./diversions.js";
import type { Generation } from "./generation.js";
import { RepeatReducer } from "./repeats.js";
import type { Router } from "./router.js";

export interface ParserChain {
  readonly parse: (message: Message, hints: ParseHints) => void;
  readonly diversions?: Diversions | undefined;
}

/** Oversize messages that may wait for the error file. A flood beyond that is only counted. */
const MAX_OVERSIZE_PENDING = 256;
const NO_TERMS: Terms = {};

/** An input's way into the daemon. */
export class DaemonInputContext extends TrackedContext implements InputContext {
  private chain: ParserChain = { parse: () => undefined };
  private reducer: RepeatReducer | undefined = undefined;
  private limiter: Limiter | undefined = undefined;
  /** What the input was last told to wait for, and as which kind of source. */
  private waitsFor: readonly Recipient[] = [];
  private source: SourceKind = "can-wait";
  private ownSanitizer: Sanitizer | undefined = undefined;
  private oversizePending = 0;
  private unsettled = 0;
  private onSettled: (() => void) | undefined = undefined;

  constructor(
    generation: Generation,
    scope: DaemonScope,
    readonly account: InputAccount,
    private readonly router: Router,
  ) {
    super(generation, scope, account.log);
  }

  get sanitizer(): Sanitizer {
    this.ownSanitizer ??= createSanitizer(this.globals);
    return this.ownSanitizer;
  }

  get currentHostname(): Bytes {
    return this.generation.environment.hostname;
  }

  /** Points the input at the rules of a config, between two batches. */
  bind(generation: Generation, ruleset: string, chain: ParserChain): void {
    this.generation = generation;
    this.account.ruleset = ruleset;
    this.chain = chain;
    if (generation.config.globals.repeatedMsgReduction) {
      this.reducer ??= new RepeatReducer(
        (messages) => this.route(messages, "cannot-wait"),
        (count) => this.account.dropQuietly("repeated", count),
      );
    } else {
      this.flush();
      this.reducer = undefined;
    }
  }

  /** Applies the ratelimit() of that name to all that the input submits. */
  limitBy(name: string): void {
    this.limiter = new Limiter(NamedLimit.of(name, this), this.account);
  }

  readonly parse = (message: Message, hints: ParseHints): void => this.chain.parse(message, hints);

  readonly submit = (messages: Message[], terms = NO_TERMS): boolean => {
    const { receipt } = terms;
    const source = sourceKindOf(terms);
    const admitted = this.limiter ? this.admitted(messages, this.limiter) : messages;
    this.account.activity.heard(admitted);
    const kept = this.chain.diversions?.sift(admitted, this.account) ?? admitted;
    const batch = this.reducer?.reduce(kept) ?? kept;
    receipt?.attachTo(batch, batch === messages);
    // A source that does not wait is still told, as it may have its own way to slow down.
    const asked = source === "cannot-wait" ? "can-wait" : source;
    const full = this.route(batch, source).filter((recipient) => recipient.holdsUp(asked));
    if (receipt) this.watch(receipt);
    if (full.length > 0) [this.waitsFor, this.source] = [full, asked];
    return full.length === 0;
  };

  readonly whenClear = (): Promise<void> => this.account.activity.holdDuring(whenAllClear(this.waitsFor, this.source));

  readonly oversize = (message: Message): void => {
    const { account } = this;
    const { globals } = this.generation.config;
    account.count("oversize");
    if (globals["oversizemsg.report"]) {
      const sender = decodeUtf8(message.origin.fromHost);
      account.notice(
        "oversize",
        `a message from ${sender} was longer than the limit (maxMessageSize is ${globals.maxMessageSize})`,
      );
    }
    const path = globals["oversizemsg.errorfile"];
    if (path !== undefined && this.oversizePending < MAX_OVERSIZE_PENDING) void this.saveOversize(path, message);
  };

  /** Submits what is held back as a possible repeat. */
  flush(): void {
    this.reducer?.flush();
  }

  /** Resolves when no receipt of this input is still out. */
  whenSettled(): Promise<void> {
    return new Promise((resolve) => {
      this.onSettled = resolve;
      if (this.unsettled === 0) resolve();
    });
  }

  private admitted(messages: Message[], limiter: Limiter): Message[] {
    const nowMs = monotonicMs();
    const admitted = messages.filter((message) => {
      if (limiter.admits(message, nowMs)) return true;
      this.account.activity.limited(message.origin, nowMs, message.hostname);
      return false;
    });
    return admitted.length === messages.length ? messages : admitted;
  }

  private watch(receipt: Receipt): void {
    this.unsettled++;
    receipt.afterSettling = () => {
      if (--this.unsettled === 0) this.onSettled?.();
    };
    receipt.release();
  }

  private route(messages: readonly Message[], source: SourceKind): readonly Recipient[] {
    if (messages.length === 0) return [];
    this.account.passed += messages.length;
    const { ruleset } = this.account;
    const { diversions } = this.chain;
    if (diversions === undefined) return this.router.submit(ruleset, messages, source);
    const groups = groupBy(messages, (message) => diversions.rulesetOf(message) ?? ruleset);
    return [...groups].flatMap(([name, group]) => this.router.submit(name, group, source));
  }

  private async saveOversize(path: string, { raw, origin, received }: Message): Promise<void> {
    const record = {
      rawmsg: decodeUtf8(raw),
      timegenerated: received.rfc3339,
      inputname: decodeUtf8(origin.inputName),
      fromhost: decodeUtf8(origin.fromHost),
      "fromhost-ip": origin.fromIp,
    };
    this.oversizePending++;
    try {
      await this.shared(`oversize ${path}`, () => new JsonLinesFile(path)).append([record]);
    } catch (error) {
      this.account.notice("oversize-file", `cannot write oversizemsg.errorfile: ${describeError(error)}`);
    }
    this.oversizePending--;
  }
}
