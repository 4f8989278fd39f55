/** The daemon as a process: pid file, privileges, signals, the control socket and systemd. */
// biome-ignore lint/style/noRestrictedImports: it writes to /proc/self, and the file of -o before anything runs.
import { writeFileSync } from "node:fs";
import { type ConfigSource, loadConfig } from "../config/load.js";
import type { LoadedConfig } from "../config/model.js";
import { renderDiagnostic } from "../config/render.js";
import type { Globals } from "../module/globals.js";
import { describeError, errorCode } from "../support/errors.js";
import { settlesWithin } from "../support/timing.js";
import { VERSION } from "../support/version.js";
import { setOpenFileLimit } from "../system/limits.js";
import { reapOrphans } from "../system/orphans.js";
import { notifySystemd, watchdogIntervalMs } from "../system/systemd.js";
import { findZone } from "../system/zone.js";
import { ControlServer } from "./control.js";
import { isOwnFault } from "./crash.js";
import { Daemon } from "./daemon.js";
import { variablesOf, ZONE_PATIENCE_MS } from "./host.js";
import { OwnLog } from "./own-log.js";
import { PidFile } from "./pid-file.js";
import { dropPrivileges } from "./privileges.js";
import { tuneRuntime } from "./runtime.js";
import { IS_PROCESS_1, STOP_SIGNALS } from "./signals.js";
import { follow } from "./tail.js";

/** A reader of standard error that has stalled costs this much memory at most. */
const MAX_STDERR_BACKLOG_BYTES = 1 << 20;
const PID_FILE_MS = 1000;
const OWN_FAULT = "an unexpected error";
const NO_PLACE_TO_WRITE = ["EROFS", "EACCES", "ENOENT"];

export interface ProcessOptions {
  /** Asked again at each reload. */
  readonly source: () => Promise<ConfigSource>;
  /** Absolute, as are the other paths. */
  readonly pidFile: string | undefined;
  readonly controlPath: string;
  /** Whether to go without the control socket, and without a warning, if its folder cannot be written. */
  readonly controlIsOptional?: boolean;
  readonly debug?: boolean;
  readonly keepDirectory?: boolean;
  /** Gets the config with its includes written out. */
  readonly expandedConfigPath?: string | undefined;
  /** What flags say, which wins over the config. */
  readonly overrides?: Partial<Globals>;
  readonly onReady?: (() => void) | undefined;
}

export interface ReloadReply {
  readonly ok: boolean;
  /** The errors and warnings, as `check` prints them. */
  readonly report: string;
}

function printToStderr(line: string): void {
  const { stderr } = process;
  if (stderr.listenerCount("error") === 0) stderr.on("error", () => undefined);
  if (stderr.writable && stderr.writableLength < MAX_STDERR_BACKLOG_BYTES) stderr.write(`${line}\n`);
}

/** For `pidof` and `pkill`. process.title would also erase the flags from what `ps` shows. */
function nameProcess(): void {
  try {
    writeFileSync("/proc/self/comm", "logweir");
  } catch {
    // Without /proc it stays "node".
  }
}

/** For the programs that the daemon starts. Node reads the zone's file when TZ changes, so a lane tries it first. */
async function exportZone(TZ: string | undefined): Promise<void> {
  await findZone({ ...process.env, TZ });
  if (TZ === undefined) delete process.env.TZ;
  else process.env.TZ = TZ;
}

class DaemonProcess {
  private readonly log = new OwnLog(printToStderr);
  private readonly daemon = new Daemon(this.log);
  private readonly pidFile: PidFile | undefined;
  private readonly inheritedZone = process.env.TZ;
  private privileges = "";
  private stopping = false;

  constructor(private readonly options: ProcessOptions) {
    this.log.debugging = options.debug === true;
    this.pidFile = options.pidFile === undefined ? undefined : new PidFile(options.pidFile);
  }

  async run(): Promise<void> {
    let begin: (started: Promise<void>) => void = () => undefined;
    const started = new Promise<void>((resolve) => {
      begin = resolve;
    });
    const stopSignal = this.handleSignals(started);
    const control = new ControlServer(
      {
        status: () => this.daemon.ledger.snapshot(),
        reload: () => this.reload(),
        tail: (request, client) => follow(this.daemon, request, client),
        console: async (request, client) =>
          (await import("../serial/console.js")).joinConsole(this.daemon.scope, request, client),
      },
      started,
    );
    try {
      begin(this.start(control));
      await started;
      const signal = await stopSignal;
      this.stopping = true;
      notifySystemd("STOPPING=1");
      this.log.debugging ||= this.log.globals["debug.onShutdown"];
      this.status(`exiting on ${signal}`);
      if (!(await settlesWithin(this.daemon.stop(), this.daemon.stopMs))) this.reportUnfinished();
      if (signal === OWN_FAULT) throw new Error("stopped after an unexpected error, so that it can be started afresh");
    } finally {
      control.close();
      if (this.pidFile) await settlesWithin(this.pidFile.release(), PID_FILE_MS);
    }
  }

  private async start(control: ControlServer): Promise<void> {
    const { options, log } = this;
    nameProcess();
    if (IS_PROCESS_1) reapOrphans();
    await this.pidFile?.claimIfPresent();
    const loaded = await this.load();
    const { globals } = loaded.config;
    if (options.expandedConfigPath) {
      writeFileSync(options.expandedConfigPath, loaded.expandedText(), { encoding: "latin1", mode: 0o600 });
    }
    await this.configureProcess(globals);
    this.privileges = privilegesOf(globals);
    if (!options.keepDirectory) process.chdir("/");
    await this.daemon.start(loaded, async () => {
      await this.pidFile?.claim();
      await control.listen(options.controlPath).catch((error: unknown) => {
        const isExpected = options.controlIsOptional && NO_PLACE_TO_WRITE.includes(errorCode(error) ?? "");
        log[isExpected ? "debug" : "warn"](
          `no control socket at ${options.controlPath}, so no status, reload or tail: ${describeError(error)}`,
        );
      });
      await dropPrivileges(globals);
    });
    this.status(`version ${VERSION} started, pid ${process.pid}`);
    notifySystemd(`READY=1\nMAINPID=${process.pid}`);
    const watchdogMs = watchdogIntervalMs();
    if (watchdogMs !== undefined) setInterval(() => notifySystemd("WATCHDOG=1"), watchdogMs).unref();
    options.onReady?.();
    tuneRuntime();
  }

  private async load(): Promise<LoadedConfig> {
    const loaded = await loadConfig(await this.options.source());
    return {
      ...loaded,
      config: { ...loaded.config, globals: { ...loaded.config.globals, ...this.options.overrides } },
    };
  }

  private async reload(): Promise<ReloadReply> {
    if (this.stopping) return { ok: false, report: "the daemon is stopping" };
    notifySystemd(`RELOADING=1\nMONOTONIC_USEC=${process.hrtime.bigint() / 1000n}`);
    try {
      const { ok, diagnostics, troubles, notes } = await this.daemon.reload(() => this.load());
      const report = diagnostics.filter(({ severity }) => severity !== "note").map((one) => renderDiagnostic(one, {}));
      report.push(...troubles.map((text) => `warning: ${text}`), ...notes.map((text) => `note: ${text}`));
      const { globals } = this.daemon.environment;
      if (ok) await this.configureProcess(globals);
      if (ok && privilegesOf(globals) !== this.privileges) {
        const text = "the user and group to run as change only at a restart";
        this.log.warn(text);
        report.push(`warning: ${text}`);
      }
      return { ok, report: report.join("\n") };
    } catch (error) {
      this.log.error(`reload failed: ${describeError(error)}`);
      return { ok: false, report: describeError(error) };
    } finally {
      if (!this.stopping) notifySystemd("READY=1");
    }
  }

  /** Resolves with the signal that ends the daemon. A signal that comes during the start waits for it. */
  private handleSignals(started: Promise<void>): Promise<string> {
    const whenStarted = (handle: () => Promise<unknown>) => (): void => void started.then(handle, () => undefined);
    process.on(
      "SIGHUP",
      whenStarted(async () => {
        await this.daemon.refresh();
        this.status("reopened its files on SIGHUP");
      }),
    );
    process.on(
      "SIGUSR2",
      whenStarted(() => this.reload()),
    );
    process.on("SIGUSR1", () => {
      this.log.debugging = !this.log.debugging;
      this.log.info(`debugging is ${this.log.debugging ? "on" : "off"}`);
      this.log.debug(`ledger: ${JSON.stringify(this.daemon.ledger.snapshot())}`);
    });
    // Past a file size limit, a write should fail like any other rather than kill the daemon.
    process.on("SIGXFSZ", () => undefined);
    return new Promise((resolve) => {
      for (const signal of STOP_SIGNALS) process.on(signal, resolve);
      process.on("uncaughtException", (error) => {
        this.log.error(`unexpected error: ${error?.stack ?? describeError(error)}`);
        if (isOwnFault(error)) resolve(OWN_FAULT);
      });
    });
  }

  private reportUnfinished(): void {
    const { queues, actions } = this.daemon.ledger.snapshot();
    const left = [...queues, ...actions]
      .filter(({ waiting }) => waiting > 0)
      .map(({ name, waiting }) => `; ${name} still had ${waiting} message(s)`);
    this.log.error(`the time for stopping is up${left.join("")}`);
  }

  private async configureProcess(globals: Globals): Promise<void> {
    if (globals.umask !== undefined) process.umask(globals.umask);
    const { TZ = this.inheritedZone, ...others } = variablesOf(globals);
    Object.assign(process.env, others);
    if (TZ !== process.env.TZ) await settlesWithin(exportZone(TZ), ZONE_PATIENCE_MS);
    try {
      if (globals.maxOpenFiles !== undefined) setOpenFileLimit(globals.maxOpenFiles);
    } catch (error) {
      this.log.error(`cannot set the limit on open files: ${describeError(error)}`);
    }
  }

  private status(text: string): void {
    if (this.log.globals.logStatusMessages) this.log.info(text);
  }
}

function privilegesOf(globals: Globals): string {
  return `${globals["privDrop.user.name"]}:${globals["privDrop.group.name"]}`;
}

/** Runs until a signal ends the daemon. Throws if it cannot start. */
export function runProcess(options: ProcessOptions): Promise<void> {
  return new DaemonProcess(options).run();
}
