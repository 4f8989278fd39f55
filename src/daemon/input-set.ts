import type { InputConfig, RulesetConfig } from "../config/model.js";
import type { Input } from "../module/input.js";
import { createParserChain } from "../parsers/chain.js";
import { InputAccount } from "../stats/ledger.js";
import type { Report } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { prefixed } from "../support/logger.js";
import { STALL_MS, settlesWithin } from "../support/timing.js";
import { type DaemonScope, fingerprint, uniqueNames } from "./context.js";
import { Diversions } from "./diversions.js";
import type { Generation } from "./generation.js";
import { DaemonInputContext, type ParserChain } from "./input-context.js";
import { takePairs } from "./pairing.js";
import type { Router } from "./router.js";

/** For last acknowledgements and checkpoints. */
const CLOSE_TIMEOUT_MS = 5000;
/** How long a reload lets the receipts of a stopped input settle before it closes that input. */
const RECEIPTS_TIMEOUT_MS = 2000;
/** An input that has not stopped in time is unlikely to close in time. */
const CLOSE_HUNG_TIMEOUT_MS = 500;
/** How long a new input waits for unrelated ones to stop, as one of them may hold its port under another address. */
const OTHERS_STOP_MS = 250;
/** How long a start or a SIGHUP waits for its inputs. One that takes longer goes on by itself. */
const PATIENCE_MS = 1000;
/** A reload waits longer, to tell what failed. Its inputs start as they open, so only its answer is late. */
const RELOAD_PATIENCE_MS = 3000;

interface Running {
  readonly config: InputConfig;
  readonly input: Input;
  readonly context: DaemonInputContext;
  /** "made" until `open` or `takeOver` gives it something to stop, and "ended" once it has failed or was told to stop. */
  state: "made" | "opening" | "open" | "started" | "ended";
  /** While its `open` is under way. */
  opening: Promise<boolean> | undefined;
  /** Set once it has been stopped, and so must be closed. */
  closeTimeoutMs: number | undefined;
}

/** An input of an earlier config that has yet to close. */
interface Leaving {
  readonly module: string;
  readonly name: string;
  readonly stopped: Promise<void>;
  readonly closed: Promise<void>;
}

/** The inputs of a new config, made but not yet open. */
export interface PreparedInputs {
  /** Points the inputs that stay at the new rules. Call it in the same turn in which those take effect. */
  bind(): void;
  /** Closes the inputs that go, and opens the new ones. It does not wait long for any. */
  open(): Promise<void>;
  start(): void;
  discard(): void;
}

/** The ruleset is left out: an input can move to another without closing its socket. */
function identityOf({ module, values, moduleValues }: InputConfig): string {
  return fingerprint([module.name, { ...values, ruleset: undefined }, moduleValues]);
}

function nameOf({ module, values, moduleValues }: InputConfig): string {
  const subject = module.describe?.(values, moduleValues);
  if (typeof values.name === "string" && values.name !== module.parameters.name?.default) return values.name;
  return subject ? `${module.name}(${subject})` : module.name;
}

/** The daemon's inputs, and how they carry over from one config to the next. */
export class InputSet {
  private running: readonly Running[] = [];
  private readonly leaving = new Set<Leaving>();
  private hasStarted = false;

  constructor(
    private readonly scope: DaemonScope,
    private readonly router: Router,
  ) {}

  /** An input that cannot be made is reported and left out. */
  async prepare(generation: Generation, report: Report): Promise<PreparedInputs> {
    const olds = new Set(this.running);
    const unchanged = takePairs(olds, new Set(generation.config.inputs), {
      ofOld: (old) => identityOf(old.config),
      ofNew: identityOf,
      accepts: (old, next) =>
        old.state !== "ended" && old.config.module === next.module && old.context.holdsIn(generation),
    });
    const accounts = new Map(
      [...olds].map(({ context: { account } }) => [`${account.module} ${account.name}`, account]),
    );
    const chains = new Map<string, ParserChain>();
    const unique = uniqueNames();
    const next: { readonly one: Running; readonly config: InputConfig; readonly name: string }[] = [];
    for (const config of generation.config.inputs) {
      const { module, values, moduleValues, span, ruleset } = config;
      try {
        if (!chains.has(ruleset)) chains.set(ruleset, this.chainOf(generation, ruleset));
        const name = unique(nameOf(config));
        const kept = unchanged.get(config);
        const account = accounts.get(`${module.name} ${name}`) ?? this.newAccount(name, module.name);
        const context = kept?.context ?? new DaemonInputContext(generation, this.scope, account, this.router);
        const limit = values["rateLimit.name"] ?? moduleValues["rateLimit.name"];
        if (!kept && typeof limit === "string") context.limitBy(limit);
        const input = kept?.input ?? (await module.create(values, moduleValues, context));
        const one = kept ?? { config, input, context, state: "made", opening: undefined, closeTimeoutMs: undefined };
        next.push({ one, config, name });
      } catch (error) {
        report({ severity: "error", code: "input-failed", message: `${module.name}: ${describeError(error)}`, span });
      }
    }

    const added = next.filter(({ config }) => !unchanged.has(config));
    const bind = ({ one: { context }, config, name }: (typeof next)[number]): void => {
      context.account.name = name;
      context.account.activity.watch(config.silence);
      context.bind(generation, config.ruleset, chains.get(config.ruleset) as ParserChain);
    };
    const news = added.map(({ one }) => one);
    return {
      bind: () => next.filter(({ config }) => unchanged.has(config)).forEach(bind),
      open: () => {
        added.forEach(bind);
        this.running = next.map(({ one }) => one);
        const { inputs } = this.scope.ledger;
        for (const { context } of [...olds, ...this.running]) inputs.delete(context.account);
        for (const { context } of this.running) inputs.add(context.account);
        for (const { context } of olds) if (!inputs.has(context.account)) context.account.activity.stop();
        return this.replace([...olds], news, generation);
      },
      start: () => {
        this.hasStarted = true;
        news.forEach(start);
      },
      discard: () => {
        for (const { input } of news) input.discard?.();
      },
    };
  }

  async refresh(): Promise<void> {
    const started = this.running.filter(({ state }) => state === "started");
    const refreshing = started.map((one) => attempt(one, "reopen", () => one.input.refresh?.()));
    await settlesWithin(Promise.all(refreshing), PATIENCE_MS);
  }

  async stop(): Promise<void> {
    for (const { context, input } of this.running) {
      context.account.activity.stop();
      input.willShutDown?.();
    }
    await Promise.all([...this.running.map(stop), ...[...this.leaving].map(({ stopped }) => stopped)]);
  }

  async close(): Promise<void> {
    await Promise.all([...this.running.map(close), ...[...this.leaving].map(({ closed }) => closed)]);
  }

  /** Sockets change hands before this first waits, and so in the turn in which the rules change. */
  private async replace(olds: readonly Running[], news: readonly Running[], generation: Generation): Promise<void> {
    const heirs = news.filter((one) => olds.filter((old) => one.input.takeOver?.(old.input)).length > 0);
    for (const one of heirs) one.state = "opening";
    for (const old of olds) this.retire(old);
    const opening = news.map((one) => this.open(one, one.input.takeOver ? [] : this.predecessorsOf(one, news)));
    const closing = [...this.leaving].map(({ closed }) => closed);
    const patienceMs = this.hasStarted ? RELOAD_PATIENCE_MS : startPatienceMs(generation);
    if (await settlesWithin(Promise.all([...opening, ...closing]), patienceMs)) return;
    for (const { state, context } of news) {
      if (state === "made" || state === "opening") context.log.warn("is slow to open; the others go on without it");
    }
  }

  /** The old inputs whose files and positions a new one may need: that of its name, or else those with no successor. */
  private predecessorsOf({ context: { account } }: Running, news: readonly Running[]): Leaving[] {
    const alike = [...this.leaving].filter(({ module }) => module === account.module);
    const namesakes = alike.filter(({ name }) => name === account.name);
    if (namesakes.length > 0) return namesakes;
    return alike.filter(({ name }) => !news.some(({ context }) => context.account.name === name));
  }

  private async open(one: Running, predecessors: readonly Leaving[]): Promise<void> {
    if (this.leaving.size > 0) {
      const stopped = Promise.all([...this.leaving].map((old) => old.stopped));
      await Promise.all([settlesWithin(stopped, OTHERS_STOP_MS), ...predecessors.map(({ closed }) => closed)]);
    }
    if (one.state === "ended") return;
    one.state = "opening";
    one.context.account.state = "up";
    one.opening = attempt(one, "open", () => one.input.open());
    const opened = await one.opening;
    one.opening = undefined;
    if (one.state !== "opening") return;
    if (!opened && one.input.takeOver) return stop(one);
    one.state = opened ? "open" : "ended";
    if (this.hasStarted) start(one);
  }

  private retire(old: Running): void {
    const { module, name } = old.context.account;
    const stopped = stop(old);
    const closed = stopped.then(async () => {
      await settlesWithin(old.context.whenSettled(), RECEIPTS_TIMEOUT_MS);
      await close(old);
      this.leaving.delete(leaving);
    });
    const leaving = { module, name, stopped, closed };
    this.leaving.add(leaving);
  }

  private newAccount(name: string, module: string): InputAccount {
    const account: InputAccount = new InputAccount(
      name,
      module,
      prefixed(this.scope.log, () => account.name),
    );
    return account;
  }

  private chainOf({ config, environment }: Generation, ruleset: string): ParserChain {
    const diversions = new Diversions();
    const context = { ...environment, timezones: config.timezones, log: this.scope.log, diverter: diversions.diverter };
    const { parsers } = config.rulesets.get(ruleset) as RulesetConfig;
    const parse = createParserChain(
      parsers.map(({ module, values, moduleValues, resource }) =>
        module.create(values, moduleValues, context, resource),
      ),
    );
    return { parse, diversions: diversions.areUsed ? diversions : undefined };
  }
}

/** Whatever an input throws stops with it. */
async function attempt(
  { context: { account } }: Running,
  verb: string,
  step: () => void | Promise<void>,
): Promise<boolean> {
  try {
    await step();
    return true;
  } catch (error) {
    account.lastError = describeError(error);
    if (verb !== "reopen") account.state = "down";
    account.log.error(`cannot ${verb}: ${account.lastError}`);
    return false;
  }
}

/** What is not open when privileges are dropped may never open, so such a start waits out a stalled call. */
function startPatienceMs({ config: { globals } }: Generation): number {
  const dropsPrivileges = (globals["privDrop.user.name"] ?? globals["privDrop.group.name"]) !== undefined;
  return dropsPrivileges ? STALL_MS + PATIENCE_MS : PATIENCE_MS;
}

function start(one: Running): void {
  if (one.state !== "open") return;
  one.state = "started";
  void attempt(one, "start", () => one.input.start());
}

async function stop(one: Running): Promise<void> {
  const { state, input, context, opening } = one;
  one.state = "ended";
  if (state === "made") input.discard?.();
  if (state === "made" || state === "ended") return;
  const timeoutMs = context.generation.config.globals["inputs.timeout.shutdown"];
  // An input that listens may be submitting already, and its `stop` ends its `open`.
  const stopping = attempt(one, "stop", async () => {
    if (!opening || input.takeOver || (await opening)) await input.stop();
  });
  const inTime = await settlesWithin(stopping, timeoutMs);
  if (!inTime) context.log.warn("did not stop within inputs.timeout.shutdown");
  one.closeTimeoutMs = inTime ? CLOSE_TIMEOUT_MS : CLOSE_HUNG_TIMEOUT_MS;
  context.flush();
}

async function close(one: Running): Promise<void> {
  const { input, context, opening, closeTimeoutMs } = one;
  if (closeTimeoutMs === undefined) return;
  const closing = attempt(one, "close", async () => {
    if (!opening || (await opening)) await input.close?.();
  });
  if (!(await settlesWithin(closing, closeTimeoutMs))) context.log.warn("did not close in time");
  context.account.flushNotices();
}
