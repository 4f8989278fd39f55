/**
 * The discovery finds names, a name finds its files, and a file reads itself. All their calls go through lanes.
 * The saved position moves only past lines that are delivered or on disk, so a crash repeats lines but loses none.
 */
import { join, resolve } from "node:path";
import type { Input, InputContext } from "../../module/input.js";
import { describeError, errorCode } from "../../support/errors.js";
import { hasWildcard } from "../../support/glob.js";
import { MAX_TIMER_MS, STALL_MS, settlesWithin } from "../../support/timing.js";
import { SAVE_DELAY_MS, StateFile } from "../shared/state-file.js";
import { Discovery } from "./discovery.js";
import { FileSet } from "./file-set.js";
import type { FileValues, ModuleValues } from "./parameters.js";
import { Scope } from "./scope.js";
import { parseState, printState, rsyslogOffsets, type State, stateFileName } from "./state.js";

const MIN_POLL_MS = 100;
/** Without the addon there is no inotify, and quick polls stand in for it. */
const UNWATCHED_POLL_MS = 250;
const NO_STATE: State = { files: [], neighbours: [] };

export class FileInput implements Input {
  private readonly pattern: string;
  private readonly folder: string | undefined;
  private readonly scope: Scope;
  private readonly set: FileSet;
  /** The last state of each pattern, which carries an input over a reload. */
  private readonly states: Map<string, State | "in use" | undefined>;
  private stateName = "";
  /** What the input before a reload left, until this one has taken it up. */
  private remembered: State | undefined = undefined;
  private stateFile: StateFile | undefined = undefined;
  private discovery: Discovery | undefined = undefined;
  private poller: NodeJS.Timeout | undefined = undefined;
  private saves = false;

  constructor(
    private readonly values: FileValues,
    private readonly module: ModuleValues,
    private readonly context: InputContext,
  ) {
    this.pattern = resolve(values.file);
    this.folder = module["stateFile.directory"] ?? context.globals.workDirectory;
    this.states = context.shared("imfile states", () => new Map());
    this.scope = new Scope(values, module, context, () => this.saves && this.stateFile?.changed());
    this.set = new FileSet(this.scope, !hasWildcard(this.pattern));
    context.account.gauge("files", () => this.set.files.filter(({ isReadable }) => isReadable).length);
  }

  /** Files are opened with the privileges that the daemon keeps, as they must be after each rotation. */
  open(): void {}

  start(): void {
    let twin = 0;
    while (this.states.get(stateFileName(this.pattern, twin)) === "in use") twin++;
    this.stateName = stateFileName(this.pattern, twin);
    this.remembered = this.states.get(this.stateName) as State | undefined;
    this.states.set(this.stateName, "in use");
    this.begin().catch((error: unknown) => this.context.account.down(error));
  }

  refresh(): void {
    this.scope.folders.forget();
    this.discovery?.poll();
    this.set.poll();
  }

  /**
   * It does not wait for reads that are under way. Their lines are not submitted, and the next start reads them again.
   */
  stop(): void {
    this.scope.tasks.stopped = true;
    clearInterval(this.poller);
    this.discovery?.close();
    this.set.close();
  }

  async close(): Promise<void> {
    this.states.set(this.stateName, this.discovery ? this.set.state("live") : this.remembered);
    if (!this.discovery) return;
    this.stateFile?.changed();
    await this.stateFile?.close();
  }

  private async begin(): Promise<void> {
    const { values, module, context, folder, scope, set } = this;
    if (folder === undefined)
      context.log.warn("no workDirectory is set, so a restart reads the files from their start");
    else this.stateFile = this.stateFileIn(folder);
    const state = this.remembered ?? (this.stateFile && (await this.loadState(this.stateFile)));
    if (!state) set.inherited = folder === undefined ? new Map() : await rsyslogOffsets(folder);
    else await set.resume(state);
    if (scope.tasks.stopped) return;
    this.remembered = undefined;
    this.discovery = Discovery.of(this.pattern, scope, (...match) => set.matched(...match));
    const limitMs = module.mode === "polling" || scope.watchesFolders ? MAX_TIMER_MS : UNWATCHED_POLL_MS;
    const pollMs = Math.min(Math.max(MIN_POLL_MS, module.pollingInterval * 1000), limitMs);
    this.poller = setInterval(() => this.refresh(), pollMs);
    // Saving waits until the existing files are found. The next start would read a file that the state lacks from its
    // beginning, in spite of freshStartTail or rsyslog's offset.
    await settlesWithin(scope.tasks.whenAllTried(), STALL_MS);
    if (scope.tasks.stopped) return;
    if (set.isOnlyName && set.files.length === 0 && values.fileNotFoundError && context.account.state === "up") {
      context.log.info("the file is not there yet; waiting for it");
    }
    this.saves = true;
    this.stateFile?.changed();
    await this.stateFile?.flush();
  }

  private stateFileIn(folder: string): StateFile {
    const { persistStateInterval, persistStateAfterSubmission: sync } = this.values;
    const { set, scope } = this;
    return new StateFile(join(folder, this.stateName), () => printState(set.state("safe")), this.context.account, {
      delayMs: sync || persistStateInterval > 0 ? 0 : SAVE_DELAY_MS,
      sync,
      renderFirst: () => printState(set.state("first")),
      onHang: (cause) => (cause ? scope.tasks.failed(this, cause) : scope.tasks.recovered(this)),
    });
  }

  private async loadState(file: StateFile): Promise<State | undefined> {
    try {
      const text = await file.read();
      return text === undefined ? undefined : parseState(text);
    } catch (error) {
      const hangs = errorCode(error) === "ETIMEDOUT";
      const what = hangs ? `cannot read ${file.path}` : `sets ${file.path} aside`;
      this.context.log.error(`${what} and reads from the start: ${describeError(error)}`);
      if (!hangs) await file.setAside();
      return NO_STATE;
    }
  }
}
