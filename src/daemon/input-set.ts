import type { InputConfig, RulesetConfig } from "../config/model.js";
import type { Input } from "../module/input.js";
import { createParserChain } from "../parsers/chain.js";
import { InputAccount } from "../stats/ledger.js";
import type { Report } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { prefixed } from "../support/logger.js";
import { settlesWithin } from "../support/timing.js";
import { type Commons, fingerprint, uniqueNames } from "./context.js";
import type { Generation } from "./generation.js";
import { Inlet, type ParserChain } from "./input-context.js";
import { takePairs } from "./pairing.js";
import type { Router } from "./router.js";

/** For last acknowledgements and checkpoints. */
const CLOSE_TIMEOUT_MS = 5000;
/** How long a reload lets the receipts of a stopped input settle before it closes that input. */
const RECEIPTS_TIMEOUT_MS = 2000;

interface Running {
  readonly config: InputConfig;
  readonly input: Input;
  readonly inlet: Inlet;
}

/** The inputs of a new config, made but not yet open. */
export interface PreparedInputs {
  /** Points the inputs that stay at the new rules. Call it in the same turn in which those take effect. */
  bind(): void;
  /** Closes the inputs that go, then opens the new ones. */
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

  constructor(
    private readonly commons: Commons,
    private readonly router: Router,
  ) {}

  /** An input that cannot be made is reported and left out. */
  async prepare(generation: Generation, report: Report): Promise<PreparedInputs> {
    const olds = new Set(this.running);
    const unchanged = takePairs(olds, new Set(generation.config.inputs), {
      ofOld: (old) => identityOf(old.config),
      ofNew: identityOf,
      accepts: (old, next) => old.config.module === next.module && old.inlet.holdsIn(generation),
    });
    const accounts = new Map([...olds].map(({ inlet: { account } }) => [`${account.module} ${account.name}`, account]));
    const chains = new Map<string, ParserChain>();
    const unique = uniqueNames();
    const next: (Running & { readonly name: string })[] = [];
    for (const config of generation.config.inputs) {
      const { module, values, moduleValues, span, ruleset } = config;
      try {
        if (!chains.has(ruleset)) chains.set(ruleset, this.chainOf(generation, ruleset));
        const name = unique(nameOf(config));
        const kept = unchanged.get(config);
        const account = accounts.get(`${module.name} ${name}`) ?? this.newAccount(name, module.name);
        const inlet = kept?.inlet ?? new Inlet(generation, this.commons, account, this.router);
        next.push({ config, name, inlet, input: kept?.input ?? (await module.create(values, moduleValues, inlet)) });
      } catch (error) {
        report({ severity: "error", code: "input-failed", message: `${module.name}: ${describeError(error)}`, span });
      }
    }

    const added = next.filter(({ config }) => !unchanged.has(config));
    const opened = new Set<Running>();
    const bind = (one: (typeof next)[number]): void => {
      one.inlet.account.name = one.name;
      one.inlet.bind(generation, one.config.ruleset, chains.get(one.config.ruleset) as ParserChain);
    };
    return {
      bind: () => next.filter(({ config }) => unchanged.has(config)).forEach(bind),
      open: async () => {
        await Promise.all([...olds].map((old) => this.retire(old)));
        for (const one of added) {
          bind(one);
          one.inlet.account.state = "up";
          if (await attempt(one, "open", () => one.input.open())) opened.add(one);
        }
        this.running = next.filter((one) => unchanged.has(one.config) || opened.has(one));
        const { inputs } = this.commons.ledger;
        for (const { inlet } of [...olds, ...next]) inputs.delete(inlet.account);
        for (const { inlet } of next) inputs.add(inlet.account);
      },
      start: () => {
        for (const one of opened) void attempt(one, "start", () => one.input.start());
      },
      discard: () => {
        for (const { input } of added) input.discard?.();
      },
    };
  }

  async refresh(): Promise<void> {
    await Promise.all(this.running.map((one) => attempt(one, "reopen", () => one.input.refresh?.())));
  }

  async stop(): Promise<void> {
    await Promise.all(this.running.map(stop));
  }

  async close(): Promise<void> {
    await Promise.all(this.running.map(close));
  }

  private async retire(old: Running): Promise<void> {
    await stop(old);
    await settlesWithin(old.inlet.whenSettled(), RECEIPTS_TIMEOUT_MS);
    await close(old);
  }

  private newAccount(name: string, module: string): InputAccount {
    const account: InputAccount = new InputAccount(
      name,
      module,
      prefixed(this.commons.log, () => account.name),
    );
    return account;
  }

  private chainOf({ config, environment }: Generation, ruleset: string): ParserChain {
    const context = { ...environment, timezones: config.timezones, log: this.commons.log };
    const { parsers } = config.rulesets.get(ruleset) as RulesetConfig;
    return createParserChain(
      parsers.map(({ module, values, moduleValues }) => module.create(values, moduleValues, context)),
    );
  }
}

/** Whatever an input throws stops with it. */
async function attempt(
  { inlet: { account } }: Running,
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

async function stop(one: Running): Promise<void> {
  const timeoutMs = one.inlet.generation.config.globals["inputs.timeout.shutdown"];
  const stopping = attempt(one, "stop", () => one.input.stop());
  if (!(await settlesWithin(stopping, timeoutMs))) one.inlet.log.warn("did not stop within inputs.timeout.shutdown");
  one.inlet.flush();
}

async function close(one: Running): Promise<void> {
  const closing = attempt(one, "close", () => one.input.close?.());
  if (!(await settlesWithin(closing, CLOSE_TIMEOUT_MS))) one.inlet.log.warn("did not close in time");
  one.inlet.account.flushNotices();
}
