/**
 * A running config, with nothing in it that belongs to a process (signals, pid file, privileges).
 *
 * Start and reload take the same two steps. `prepare` makes everything new and changes nothing. Then one synchronous
 * turn swaps the rules, so each batch runs wholly under the old config or wholly under the new one.
 */

import type { Config, LoadedConfig } from "../config/model.js";
import { renderDiagnostic, summarizeDiagnostic } from "../config/render.js";
import { asBytes, decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import { Flag, Message } from "../message/message.js";
import { Facility, priorityOf, Severity } from "../message/priority.js";
import { now } from "../message/time.js";
import type { Environment } from "../module/context.js";
import { localAddressOf } from "../module/globals.js";
import { createSanitizer } from "../parsers/sanitizer.js";
import { reportOrphanSpools } from "../queues/open.js";
import { SpoolClaims } from "../queues/spool-claims.js";
import { Policies } from "../ratelimit/policies.js";
import { LookupTables } from "../rules/lookup.js";
import { InputAccount, Ledger, SAMPLE_INTERVAL_MS } from "../stats/ledger.js";
import type { Diagnostic } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { Lock } from "../support/lock.js";
import { settlesWithin } from "../support/timing.js";
import { ActionSet, type PreparedActions } from "./action-set.js";
import type { DaemonScope } from "./context.js";
import { Generation } from "./generation.js";
import { Host } from "./host.js";
import { InputSet, type PreparedInputs } from "./input-set.js";
import type { OwnLine, OwnLog } from "./own-log.js";
import { refreshResources, releaseResources } from "./resources.js";
import { type Observer, Router } from "./router.js";
import { SavedCounters } from "./saved-counters.js";
import { ServiceSet } from "./service-set.js";
import { stopTimeMs } from "./stop-time.js";

/** Messages flow at once, but the daemon is ready only when its spools are open, or have taken this long. */
const SPOOL_PATIENCE_MS = 2500;
const OWN_TAG = asBytes("logweir:");

interface Prepared {
  readonly generation: Generation;
  readonly tables: LookupTables;
  readonly actions: PreparedActions;
  readonly inputs: PreparedInputs;
  readonly commitRules: () => Promise<void>;
  /** Those of the config, and what could not be made. */
  readonly diagnostics: readonly Diagnostic[];
  /** How many parts could not be made. */
  readonly failures: number;
}

export interface ReloadResult {
  readonly ok: boolean;
  readonly diagnostics: readonly Diagnostic[];
  /** What went wrong while a good config took effect, such as a port that is in use. */
  readonly troubles: readonly string[];
  /** Which backlog went where. */
  readonly notes: readonly string[];
}

export function hasErrors(diagnostics: readonly Diagnostic[]): boolean {
  return diagnostics.some(({ severity }) => severity === "error");
}

export class Daemon {
  readonly ledger = new Ledger();
  readonly scope: DaemonScope;
  private readonly router: Router;
  private readonly actions: ActionSet;
  private readonly inputs: InputSet;
  private readonly services: ServiceSet;
  private readonly counters: SavedCounters;
  private readonly host: Host;
  private readonly policies: Policies;
  private readonly ownAccount: InputAccount;
  private readonly state: Environment["state"] = { variables: undefined };
  private current!: Pick<Prepared, "generation" | "tables" | "failures">;
  private sampler: NodeJS.Timeout | undefined = undefined;
  private readonly lifeCycle = new Lock();
  private stopped: Promise<void> | undefined = undefined;

  constructor(readonly log: OwnLog) {
    const shared = new Map<string, unknown>();
    this.scope = {
      ledger: this.ledger,
      log,
      spools: new SpoolClaims(),
      shared: <Value>(key: string, create: () => Value): Value => {
        if (!shared.has(key)) shared.set(key, create());
        return shared.get(key) as Value;
      },
    };
    this.router = new Router(this.scope);
    this.actions = new ActionSet(this.scope, this.router.flow);
    this.inputs = new InputSet(this.scope, this.router);
    this.services = new ServiceSet(this.scope);
    this.policies = new Policies(this.scope);
    this.counters = new SavedCounters(this.scope);
    this.host = new Host(log, () => void this.lifeCycle.run(() => this.followHostname()));
    this.ownAccount = new InputAccount("logweir", "internal", log);
  }

  /** How long `stop` may take. The config can ask for more than the usual. */
  get stopMs(): number {
    return stopTimeMs(this.current.generation.config) + this.actions.extraCloseMs;
  }

  get environment(): Environment {
    return this.current.generation.environment;
  }

  /** `whenOpen` runs once the inputs are open, and before any message moves or any file is written. */
  start(loaded: LoadedConfig, whenOpen?: () => void | Promise<void>): Promise<void> {
    return this.lifeCycle.run(async () => {
      this.log.globals = loaded.config.globals;
      await this.host.readZone(loaded.config.globals);
      const prepared = await this.prepare(loaded);
      this.logDiagnostics(prepared.diagnostics);
      try {
        refuseIfUnfit(loaded.config, prepared.diagnostics);
        await prepared.inputs.open();
        await this.services.apply(prepared.generation);
        await whenOpen?.();
      } catch (error) {
        await Promise.all([prepared.actions.discard(), this.closeInputs()]);
        throw error;
      }
      const committed = this.commit(prepared);
      if (loaded.config.globals.abortOnFailedQueueStartup) {
        await committed.catch(async (error: unknown) => {
          await this.shutDown();
          throw error;
        });
      }
      this.ledger.inputs.add(this.ownAccount);
      this.log.connect((lines) => this.submitOwn(lines));
      this.sampler = setInterval(() => this.ledger.sample(), SAMPLE_INTERVAL_MS);
      prepared.inputs.start();
      await settlesWithin(committed, SPOOL_PATIENCE_MS);
    });
  }

  /** A config with errors changes nothing. */
  reload(load: () => Promise<LoadedConfig>): Promise<ReloadResult> {
    return this.lifeCycle.run(async () => {
      if (this.stopped) throw new Error("the daemon is stopping");
      const loaded = await load();
      const prepared = hasErrors(loaded.diagnostics)
        ? undefined
        : await this.prepare({ ...loaded, config: withoutAborts(loaded.config) });
      const diagnostics = prepared?.diagnostics ?? loaded.diagnostics;
      this.logDiagnostics(diagnostics);
      if (!prepared || hasErrors(diagnostics)) {
        if (prepared) await discard(prepared);
        releaseResources(loaded.config);
        this.log.error("reload refused: the config has errors, so the old one stays in force");
        return { ok: false, diagnostics, troubles: [], notes: [] };
      }
      await this.host.readZone(loaded.config.globals);
      const notes = prepared.actions.describeBacklogs();
      for (const note of notes) this.log.info(note);
      const { config: replaced } = this.current.generation;
      const troubles = await this.log.troublesDuring(async () => {
        await this.swap(prepared);
        releaseResources(replaced);
        await Promise.all([this.actions.refresh(), this.inputs.refresh()]);
      });
      this.log.info("reloaded the config");
      return { ok: true, diagnostics, troubles, notes };
    });
  }

  /** What SIGHUP does: reopens files, and reads certificates, lookup tables, rulebases and the host's name and zone again. */
  refresh(): Promise<void> {
    return this.lifeCycle.run(async () => {
      if (this.stopped) return;
      // A hung disk may keep a file from reopening, which must not hold up a reload or the exit.
      void this.actions.refresh();
      const { globals } = this.environment;
      const identity = [this.host.readName(globals), this.host.readZone(globals)];
      await Promise.all([
        this.inputs.refresh(),
        this.current.tables.reloadOnHup(),
        this.policies.reload(),
        refreshResources(this.current.generation.config, this.log),
        ...identity,
      ]);
      await this.followHostname();
    });
  }

  /** Returns the function that ends the observation. */
  observe(observer: Observer): () => void {
    this.router.observers.add(observer);
    return () => this.router.observers.delete(observer);
  }

  stop(): Promise<void> {
    this.stopped ??= this.lifeCycle.run(() => this.shutDown());
    return this.stopped;
  }

  private async prepare(loaded: LoadedConfig): Promise<Prepared> {
    const { config, diagnostics } = loaded;
    const [tables] = await Promise.all([
      LookupTables.load(config.lookupTables, this.log),
      this.host.readName(config.globals),
    ]);
    return this.prepareWith(config, tables, diagnostics);
  }

  private async prepareWith(config: Config, tables: LookupTables, known: readonly Diagnostic[]): Promise<Prepared> {
    const diagnostics = [...known];
    const report = (diagnostic: Diagnostic): void => void diagnostics.push(diagnostic);
    const generation = new Generation(config, this.state, this.host.nameUnder(config.globals));
    const actions = await this.actions.prepare(generation, report);
    const commitRules = this.router.prepare(generation, actions.offers, tables);
    const inputs = await this.inputs.prepare(generation, report);
    return {
      generation,
      tables,
      actions,
      inputs,
      commitRules,
      diagnostics,
      failures: diagnostics.length - known.length,
    };
  }

  /** Templates and inputs have the name built in, so the config in force is swapped in again, as at a reload. */
  private async followHostname(): Promise<void> {
    const hasStarted = this.sampler !== undefined;
    if (this.stopped || !hasStarted) return;
    const { generation, tables } = this.current;
    const hostname = this.host.nameUnder(generation.config.globals);
    if (hostname === generation.environment.hostname) return;
    try {
      const prepared = await this.prepareWith(withoutAborts(generation.config), tables, []);
      this.logDiagnostics(prepared.diagnostics);
      // What cannot be made now, as when its certificate is gone, must not be lost over a name.
      if (prepared.failures > this.current.failures) {
        await discard(prepared);
        throw new Error("a part of the config cannot be made again");
      }
      await this.swap(prepared);
      this.log.info(`the host name is now ${decodeUtf8(hostname)}`);
    } catch (error) {
      this.log.error(`cannot take the host name ${decodeUtf8(hostname)}: ${describeError(error)}`);
    }
  }

  private async swap(prepared: Prepared): Promise<void> {
    const committed = this.commit(prepared);
    await prepared.inputs.open();
    prepared.inputs.start();
    await Promise.all([committed, this.services.apply(prepared.generation)]);
  }

  /** The swap is over when this returns. The promise is for the queues to open and the old outputs to close. */
  private async commit({ generation, tables, actions, inputs, commitRules, failures }: Prepared): Promise<void> {
    const { config } = generation;
    // A new host name swaps the same config in again, which must not undo what SIGHUP has read since.
    if (config.rateLimits !== this.current?.generation.config.rateLimits) {
      this.policies.follow(config.rateLimits, generation.templates);
    }
    this.current = { generation, tables, failures };
    this.log.globals = config.globals;
    this.ownAccount.ruleset = config.defaultRuleset;
    const opening = [actions.commit(), commitRules(), this.counters.apply(config)];
    inputs.bind();
    await Promise.all(opening);
    const queues = [config.mainQueue, ...[...config.rulesets.values(), ...config.actions].map(({ queue }) => queue)];
    const inUse = queues.filter((queue) => queue !== undefined);
    await settlesWithin(reportOrphanSpools(config.globals, inUse, this.log), SPOOL_PATIENCE_MS / 5);
  }

  /** Files close last, so that they can tell what the queues and other outputs had to give up. */
  private async shutDown(): Promise<void> {
    clearInterval(this.sampler);
    this.policies.stop();
    this.host.stop();
    await this.inputs.stop();
    this.flushNotices();
    await this.router.close();
    await this.actions.drain();
    this.flushNotices();
    this.log.connect(undefined);
    await this.actions.close();
    await Promise.all([this.inputs.close(), this.services.stop(), this.counters.close()]);
  }

  private async closeInputs(): Promise<void> {
    this.host.stop();
    await this.inputs.stop();
    await Promise.all([this.inputs.close(), this.services.stop()]);
  }

  private flushNotices(): void {
    this.ledger.flushNotices();
    this.log.flush();
  }

  /** Warnings and notes are for `logweir check`; a config that works starts quietly. */
  private logDiagnostics(diagnostics: readonly Diagnostic[]): void {
    for (const diagnostic of diagnostics) {
      if (diagnostic.severity !== "error") this.log.debug(summarizeDiagnostic(diagnostic));
      else this.log.write(Severity.err, summarizeDiagnostic(diagnostic), renderDiagnostic(diagnostic, {}));
    }
  }

  private submitOwn(lines: readonly OwnLine[]): void {
    const { globals, hostname } = this.environment;
    const origin = { inputName: asBytes("logweir"), fromHost: hostname, fromIp: localAddressOf(globals) };
    // These lines quote peers and files, so their control characters are escaped whatever the config says.
    const sanitizer = createSanitizer({ ...globals, "parser.escapeControlCharactersOnReceive": true });
    const received = now();
    const messages = lines.map(({ severity, text }) => {
      const message = new Message(asBytes(` ${sanitizer.clean(encodeUtf8(text))}`), origin, received);
      message.pri = priorityOf(Facility.syslog, severity);
      message.tag = OWN_TAG;
      message.flags = Flag.internal;
      return message;
    });
    this.ownAccount.activity.heard(messages);
    this.ownAccount.passed += messages.length;
    this.router.submit(this.ownAccount.ruleset, messages, "cannot-wait");
  }
}

/** Refusing to start is a choice; a daemon that is running must go on. */
function withoutAborts(config: Config): Config {
  return { ...config, globals: { ...config.globals, abortOnFailedQueueStartup: false } };
}

function discard({ inputs, actions }: Prepared): Promise<void> {
  inputs.discard();
  return actions.discard();
}

function refuseIfUnfit({ globals, actions }: Config, diagnostics: readonly Diagnostic[]): void {
  const fatal = diagnostics.find(({ code }) => code.startsWith("fatal-"));
  if (fatal) throw new Error(`not starting: ${fatal.message}`);
  if (!hasErrors(diagnostics)) return;
  if (globals.abortOnUncleanConfig)
    throw new Error("not starting: the config has errors and abortOnUncleanConfig is on");
  if (actions.length === 0) throw new Error("not starting: the config has errors, and no action is left to run");
}
