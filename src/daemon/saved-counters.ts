/** Keeps the counters of dyn_stats buckets over a restart, in the files that rsyslog uses for that. */
import type { Config } from "../config/model.js";
import { SAVE_DELAY_MS, StateFile } from "../inputs/shared/state-file.js";
import { decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import { Account } from "../stats/account.js";
import { type CounterBucket, RULE_STATS, RuleStats, statePathOf } from "../stats/rule-stats.js";
import { describeError } from "../support/errors.js";
import { prefixed } from "../support/logger.js";
import { MAX_TIMER_MS } from "../support/timing.js";
import type { DaemonScope } from "./context.js";

/** rsyslog's files have no version, and rsyslog ignores the field in ours. */
const VERSION = 1;

function printCounters(bucket: CounterBucket): string {
  const values = Object.fromEntries(bucket.values.map(([name, count]) => [decodeUtf8(name), count]));
  return `${JSON.stringify({ version: VERSION, name: bucket.definition.name, values })}\n`;
}

function parseCounters(text: string): [name: string, count: number][] {
  const { version = VERSION, values } = JSON.parse(text) as { version?: unknown; values?: object | null };
  if (version !== VERSION) throw new Error(`it has format version ${version}`);
  if (typeof values !== "object" || values === null) throw new Error('it has no "values"');
  if (!Object.values(values).every((count) => Number.isSafeInteger(count) && count >= 0)) {
    throw new Error("a value is no count");
  }
  return Object.entries(values);
}

class SavedBucket {
  private readonly file: StateFile;
  private readonly account: Account;
  private unsavedChanges = 0;
  private timer: NodeJS.Timeout | undefined = undefined;
  private isClosed = false;

  constructor(
    private readonly bucket: CounterBucket,
    readonly path: string,
    { log }: DaemonScope,
  ) {
    const { name } = bucket.definition;
    this.account = new Account(name, "dynstats", prefixed(log, `dyn_stats "${name}"`));
    this.file = new StateFile(path, () => printCounters(bucket), this.account, {
      delayMs: SAVE_DELAY_MS,
      holds: "counters",
      onSave: (bytes) => bucket.countSave(bytes),
    });
  }

  /** False if the file could not be read. Then nothing is saved, as that would replace counts that may be good. */
  async open(): Promise<boolean> {
    try {
      if (!this.bucket.isRestored) await this.restore(await this.file.read());
    } catch (error) {
      this.account.log.error(`cannot read ${this.path}, so nothing is saved until a reload: ${describeError(error)}`);
      return false;
    }
    if (this.isClosed) return true;
    this.bucket.onChange = () => this.didChange();
    if (this.bucket.values.length > 0) this.didChange();
    return true;
  }

  close(): Promise<void> {
    this.isClosed = true;
    this.bucket.onChange = undefined;
    if (this.unsavedChanges > 0) this.save();
    return this.file.close();
  }

  private async restore(text: string | undefined): Promise<void> {
    try {
      const counters = text === undefined ? [] : parseCounters(text);
      this.bucket.restore(counters.map(([name, count]) => [encodeUtf8(name), count]));
    } catch (error) {
      this.account.log.warn(`the counters start at 0, and ${this.path} is renamed to .bad: ${describeError(error)}`);
      this.bucket.restore([]);
      await this.file.setAside();
    }
  }

  private didChange(): void {
    const { persistStateInterval: changes, persistStateTimeInterval: seconds } = this.bucket.definition;
    if (++this.unsavedChanges >= changes && changes > 0) this.save();
    else if (seconds > 0) this.timer ??= setTimeout(() => this.save(), Math.min(seconds * 1000, MAX_TIMER_MS)).unref();
  }

  private save(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.unsavedChanges = 0;
    this.file.changed();
  }
}

export class SavedCounters {
  private readonly saved = new Map<CounterBucket, SavedBucket>();

  constructor(private readonly scope: DaemonScope) {}

  /** Call it once the config's rules are compiled, which makes the buckets. Never throws. */
  async apply({ globals }: Config): Promise<void> {
    const buckets = [...this.scope.shared(RULE_STATS, () => new RuleStats()).counters.values()];
    const paths = new Map(buckets.map((bucket) => [bucket, statePathOf(bucket.definition, globals.workDirectory)]));
    const steps: Promise<unknown>[] = [];
    for (const [bucket, saved] of this.saved) {
      if (paths.get(bucket) === saved.path) continue;
      this.saved.delete(bucket);
      steps.push(saved.close());
    }
    for (const [bucket, path] of paths) {
      if (path !== undefined && !this.saved.has(bucket)) steps.push(this.open(bucket, path));
    }
    await Promise.all(steps);
  }

  async close(): Promise<void> {
    await Promise.all([...this.saved.values()].map((saved) => saved.close()));
  }

  /** A bucket whose file cannot be read is forgotten, so that the next reload tries again. */
  private async open(bucket: CounterBucket, path: string): Promise<void> {
    const saved = new SavedBucket(bucket, path, this.scope);
    this.saved.set(bucket, saved);
    const isOpen = await saved.open();
    if (!isOpen && this.saved.get(bucket) === saved) this.saved.delete(bucket);
  }
}
