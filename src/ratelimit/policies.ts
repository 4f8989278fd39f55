/** Keeps the named limits of a daemon in step with its config, and with their files on SIGHUP and under policyWatch. */
import type { ModuleContext } from "../module/context.js";
import { describeError } from "../support/errors.js";
import { type Logger, prefixed } from "../support/logger.js";
import { monotonicMs, sleep } from "../support/timing.js";
import type { TemplateCatalog } from "../templates/catalog.js";
import { NamedLimit } from "./limiter.js";
import {
  inlinePolicy,
  type Policy,
  type PolicyTexts,
  policyOf,
  problemWithUse,
  type RateLimitDefinition,
  readPolicyTexts,
} from "./policy.js";

const DEFAULT_DEBOUNCE_MS = 5000;
/** Reading the files again also notices a swapped symbolic link and a change over NFS, which inotify would miss. */
const POLL_MS = 1000;
const MIN_POLL_MS = 100;

/** What the files held, or why they could not be read. */
type Reading = PolicyTexts | string;

class PolicyFiles {
  /** The reading that was last acted on. */
  private known: Reading | undefined;
  private readonly ended = new AbortController();

  constructor(
    readonly definition: RateLimitDefinition,
    readonly limit: NamedLimit,
    private readonly templates: TemplateCatalog,
    private readonly log: Logger,
  ) {
    this.known = definition.texts;
    this.apply(definition.policy);
    if (definition.values.policyWatch) void this.watch();
  }

  async reload(): Promise<void> {
    const { policy, perSourcePolicy } = this.definition.values;
    if (policy !== undefined || perSourcePolicy !== undefined) this.take(await this.read());
  }

  end(): void {
    this.ended.abort();
  }

  private read(): Promise<Reading> {
    return readPolicyTexts(this.definition.values).catch(describeError);
  }

  private apply(policy: Policy): void {
    const name = policy.perSource?.keyTemplate;
    this.limit.keyOf = name === undefined ? (message) => message.hostname : this.templates.get(name).render;
    this.limit.policy = policy;
    this.limit.forgetDownTo(policy.perSource?.maxSources ?? 0);
  }

  private take(reading: Reading): void {
    if (this.ended.signal.aborted) return;
    const { values, uses } = this.definition;
    this.known = reading;
    try {
      if (typeof reading === "string") throw new Error(reading);
      const policy = policyOf(values, reading);
      const problem = [...uses].map((use) => problemWithUse(policy, use)).find(Boolean);
      if (problem !== undefined) throw new Error(problem);
      this.apply(policy);
      this.log.info("reloaded its policy");
    } catch (error) {
      this.log.error(`keeps its old limits: ${describeError(error)}`);
    }
  }

  private async watch(): Promise<void> {
    const { policyWatchDebounce: debounceMs = DEFAULT_DEBOUNCE_MS } = this.definition.values;
    const { signal } = this.ended;
    let last = { text: JSON.stringify(this.known), sinceMs: 0 };
    while (!signal.aborted) {
      const reading = await this.read();
      const text = JSON.stringify(reading);
      if (text !== last.text) last = { text, sinceMs: monotonicMs() };
      if (text !== JSON.stringify(this.known) && monotonicMs() - last.sinceMs >= debounceMs) this.take(reading);
      await sleep(Math.max(MIN_POLL_MS, Math.min(POLL_MS, debounceMs)), signal);
    }
  }
}

export class Policies {
  private files: readonly PolicyFiles[] = [];

  constructor(private readonly scope: Pick<ModuleContext, "shared" | "log">) {}

  /** Takes effect for the next message. */
  follow(definitions: readonly RateLimitDefinition[], templates: TemplateCatalog): void {
    const { scope, files: old } = this;
    this.stop();
    this.files = definitions.map((definition) => {
      const { name } = definition.values;
      const log = prefixed(scope.log, `ratelimit "${name}"`);
      return new PolicyFiles(definition, NamedLimit.of(name, scope), templates, log);
    });
    for (const { limit } of old.filter((one) => !this.files.some(({ limit }) => limit === one.limit))) {
      limit.policy = inlinePolicy({});
      limit.forgetDownTo(0);
    }
  }

  async reload(): Promise<void> {
    await Promise.all(this.files.map((files) => files.reload()));
  }

  stop(): void {
    for (const files of this.files) files.end();
  }
}
