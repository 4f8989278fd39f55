/**
 * One loop does all the scanning and reading of an input, a step at a time; events and timers only mark what is due.
 * The saved position moves only past lines that are delivered or on disk, so a crash repeats lines but loses none.
 */
import { rename } from "node:fs/promises";
import { join, resolve } from "node:path";
import type { Input, InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { hasWildcard } from "../../support/glob.js";
import { MAX_TIMER_MS, monotonicMs } from "../../support/timing.js";
import { SAVE_DELAY_MS, StateFile } from "../shared/state-file.js";
import { Discovery } from "./discovery.js";
import { FileSet, type FirstOffset } from "./file-set.js";
import type { FollowedFile } from "./followed-file.js";
import type { FileValues, ModuleValues } from "./parameters.js";
import { parseState, printState, rsyslogOffsets, type State, stateFileName } from "./state.js";

const READ_BYTES = 128 << 10;
/** A program goes on writing to its rotated file until it is told to reopen. */
const ROTATED_QUIET_MS = 5000;
const POOLED_BUFFERS = 4;
const MIN_POLL_MS = 100;

export class FileInput implements Input {
  private readonly pattern: string;
  private readonly folder: string | undefined;
  private readonly set: FileSet;
  private readonly discovery: Discovery;
  private readonly timeoutMs: number;
  /** The last state of each pattern, which carries an input without a state file over a reload. */
  private readonly states: Map<string, State | "in use">;
  private stateName = "";
  private stateFile: StateFile | undefined = undefined;
  private scanDue = false;
  private scannedAtMs = 0;
  private pollAtMs = 0;
  private byPath = new Map<string, FollowedFile>();
  private wake: () => void = () => undefined;
  private loop: Promise<void> = Promise.resolve();
  private stopped = false;

  constructor(
    private readonly values: FileValues,
    private readonly module: ModuleValues,
    private readonly context: InputContext,
  ) {
    this.pattern = resolve(values.file);
    this.folder = module["stateFile.directory"] ?? context.globals.workDirectory;
    this.timeoutMs = (values.readTimeout ?? module.readTimeout) * 1000;
    this.states = context.shared("imfile states", () => new Map());
    this.set = new FileSet(values, context, () => this.stateFile?.changed());
    this.discovery = new Discovery(this.pattern, module.mode !== "polling", {
      namesChanged: () => this.rescan(),
      written: (path) => this.onWritten(path),
      problem: (text) => context.account.notice("discovery", text),
    });
    context.account.gauge("files", () => this.set.open.length);
  }

  /** Files are opened with the privileges that the daemon keeps, as they must be after each rotation. */
  open(): void {}

  start(): void {
    let twin = 0;
    while (this.states.get(stateFileName(this.pattern, twin)) === "in use") twin++;
    this.stateName = stateFileName(this.pattern, twin);
    const remembered = this.states.get(this.stateName) as State | undefined;
    this.states.set(this.stateName, "in use");
    this.loop = this.run(remembered).catch((error: unknown) => this.context.account.down(error));
  }

  refresh(): void {
    this.rescan();
  }

  async stop(): Promise<void> {
    this.stopped = true;
    this.wake();
    await this.loop;
    this.discovery.close();
    for (const file of this.set.files) file.checkpoint.stop();
    await Promise.all(this.set.open.map(({ file }) => file.handle.close()));
  }

  async close(): Promise<void> {
    this.states.set(this.stateName, this.set.state);
    await this.stateFile?.flush();
    this.stateFile = undefined;
  }

  private rescan(): void {
    this.scanDue = true;
    this.wake();
  }

  private onWritten(path: string): void {
    const file = this.byPath.get(path);
    if (file) file.due = true;
    else if (this.values.ignoreOlderThan > 0) this.pollAtMs = Math.min(this.pollAtMs, monotonicMs() + 1000);
    if (!file) for (const other of this.set.files) other.due ||= other.rotated && !other.finished;
    this.wake();
  }

  private async run(remembered: State | undefined): Promise<void> {
    await this.begin(remembered);
    while (!this.stopped) {
      if (this.scanDue || monotonicMs() >= this.pollAtMs) await this.scan();
      for (const file of this.set.open) {
        if (this.stopped) return;
        if (file.due && !file.predecessor?.due) await this.read(file);
        else if (!file.due) await this.expire(file);
      }
      if (!this.scanDue && !this.stopped && !this.set.open.some(({ due }) => due)) await this.idle();
    }
  }

  private async begin(remembered: State | undefined): Promise<void> {
    const { values, context, folder } = this;
    const stateFile = folder === undefined ? undefined : this.stateFileIn(folder);
    const state = stateFile ? await this.loadState(stateFile) : remembered;
    if (folder === undefined)
      context.log.warn("no workDirectory is set, so a restart reads the files from their start");
    if (state) {
      await this.set.resume(state);
      await this.scan();
    } else {
      const inherited = folder === undefined ? undefined : await rsyslogOffsets(folder);
      await this.scan((path, { inode, size }) => {
        const offset = inherited?.get(`${inode} ${path}`);
        return offset !== undefined && offset <= size ? offset : values.freshStartTail ? size : 0;
      });
    }
    if (
      this.set.files.size === 0 &&
      values.fileNotFoundError &&
      !hasWildcard(this.pattern) &&
      context.account.state === "up"
    ) {
      context.log.info("the file is not there yet; waiting for it");
    }
    // Only now is the set whole, and may replace the saved one.
    this.stateFile = stateFile;
    stateFile?.changed();
    await stateFile?.flush();
  }

  private stateFileIn(folder: string): StateFile {
    const { persistStateInterval, persistStateAfterSubmission: sync } = this.values;
    const delayMs = sync || persistStateInterval > 0 ? 0 : SAVE_DELAY_MS;
    return new StateFile(join(folder, this.stateName), () => printState(this.set.state), this.context.account, {
      delayMs,
      sync,
    });
  }

  private async loadState(file: StateFile): Promise<State | undefined> {
    try {
      const text = await file.read();
      return text === undefined ? undefined : parseState(text);
    } catch (error) {
      this.context.log.error(`sets ${file.path} aside and reads from the start: ${describeError(error)}`);
      await rename(file.path, `${file.path}.bad`).catch(() => undefined);
      return { savedAtMs: Date.now(), files: [] };
    }
  }

  private async scan(firstOffset?: FirstOffset): Promise<void> {
    const startedAtMs = Date.now();
    this.scannedAtMs = monotonicMs();
    this.scanDue = false;
    this.pollAtMs = monotonicMs() + Math.max(MIN_POLL_MS, this.module.pollingInterval * 1000);
    // The one file may have come and gone unseen, unless this is the very first start.
    if (!firstOffset && this.set.open.length === 0 && !hasWildcard(this.pattern)) this.set.suspect(this.pattern);
    const failure = await this.set.update(await this.discovery.scan(), startedAtMs, firstOffset);
    if (failure === undefined) this.context.account.up();
    else this.context.account.down(failure);
    this.byPath = new Map(this.set.open.flatMap((file) => (file.rotated ? [] : [[file.path, file]])));
  }

  /** Buffers are pooled, so that hundreds of quiet inputs hold none. */
  private async read(file: FollowedFile): Promise<void> {
    const pool = this.context.shared("imfile buffers", (): Buffer[] => []);
    const buffer = pool.pop() ?? Buffer.allocUnsafeSlow(READ_BYTES);
    file.due = false;
    try {
      const result = await file.read(buffer);
      if (result === "more") file.due = true;
      if (result === "truncated") {
        await this.set.restart(file);
        this.scanDue = true;
      }
    } catch (error) {
      this.context.account.notice("read", `cannot read ${file.path}: ${describeError(error)}`);
    }
    if (pool.length < POOLED_BUFFERS) pool.push(buffer);
    if (file.congested) await this.untilClear(file);
  }

  /** While it waits, it goes on opening new files, or a second rotation would take one out of sight. */
  private async untilClear(file: FollowedFile): Promise<void> {
    void this.context.whenClear().then(() => {
      file.congested = false;
      this.wake();
    });
    while (file.congested && !this.stopped) {
      if (this.scanDue || monotonicMs() >= this.pollAtMs) await this.scan();
      else await this.sleepUntil(this.pollAtMs);
    }
  }

  private deadlineOf(file: FollowedFile): number {
    const timeout = this.timeoutMs > 0 && file.holdsRecord ? this.timeoutMs : Infinity;
    return file.grewAtMs + Math.min(timeout, file.rotated ? ROTATED_QUIET_MS : Infinity);
  }

  private async expire(file: FollowedFile): Promise<void> {
    const nowMs = monotonicMs();
    if (nowMs < this.deadlineOf(file)) return;
    // A file that was moved out of the watched folders reports no writes, so look once more.
    const grewAtMs = file.grewAtMs;
    await this.read(file);
    if (file.grewAtMs !== grewAtMs || file.finished) return;
    const quietAtMs = grewAtMs + ROTATED_QUIET_MS;
    if (!file.rotated || nowMs < quietAtMs) {
      file.endRecord();
      if (file.holdsRecord) file.grewAtMs = nowMs;
    } else if (this.scannedAtMs >= quietAtMs) await file.finish();
    // Only after one more scan does the saved state show that the file is done with.
    else this.scanDue = true;
  }

  private idle(): Promise<void> {
    return this.sleepUntil(
      this.set.open.reduce((soonest, file) => Math.min(soonest, this.deadlineOf(file)), this.pollAtMs),
    );
  }

  private sleepUntil(atMs: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, Math.min(Math.max(1, atMs - monotonicMs()), MAX_TIMER_MS));
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }
}
