import { Severity } from "../message/priority.js";
import { type Globals, globalParameters } from "../module/globals.js";
import { defaultsOf } from "../module/parameters.js";
import { FixedWindow } from "../support/fixed-window.js";
import { JsonLinesFile } from "../support/json-lines-file.js";
import type { Logger } from "../support/logger.js";
import { monotonicMs } from "../support/timing.js";

/** Lines kept while the rules are not yet running. */
const MAX_PENDING = 10_000;
const MAX_TROUBLES = 100;

export interface OwnLine {
  readonly severity: number;
  readonly text: string;
}

/** The daemon's messages about itself. They reach the rules between two batches, never in the middle of one. */
export class OwnLog implements Logger {
  debugging = false;
  globals: Globals = defaultsOf(globalParameters);
  private deliver: ((lines: readonly OwnLine[]) => void) | undefined = undefined;
  private pending: OwnLine[] = [];
  private flushing: NodeJS.Immediate | undefined = undefined;
  private troubles: string[] | undefined = undefined;
  private debugFile: JsonLinesFile | undefined = undefined;
  private unwrittenDebugLines = 0;
  private printed = 0;
  private readonly window = new FixedWindow(0);
  private suppressed = 0;
  private summary: NodeJS.Timeout | undefined = undefined;

  constructor(private readonly print: (line: string) => void) {}

  error(text: string): void {
    this.write(Severity.err, text);
  }

  warn(text: string): void {
    this.write(Severity.warning, text);
  }

  info(text: string): void {
    this.write(Severity.info, text);
  }

  debug(text: string): void {
    if (!this.debugging) return;
    const line = `${new Date().toISOString()} logweir: ${text}`;
    const path = this.globals["debug.logFile"];
    if (path === undefined || this.unwrittenDebugLines >= MAX_PENDING) return void this.print(line);
    if (this.debugFile?.path !== path) this.debugFile = new JsonLinesFile(path);
    this.unwrittenDebugLines++;
    this.debugFile
      .appendLines([Buffer.from(`${line}\n`)])
      .catch(() => this.print(line))
      .finally(() => this.unwrittenDebugLines--);
  }

  /** Logs a line through the rules. For an error or a warning, standard error gets `printedAs`. */
  write(severity: number, text: string, printedAs = `logweir: ${text}`): void {
    const { globals, troubles } = this;
    if (troubles && severity <= Severity.warning && troubles.length < MAX_TROUBLES) troubles.push(text);
    if (severity > globals["internalmsg.severity"] || !this.admits()) {
      this.debug(text);
      return;
    }
    const mayPrint =
      globals.errorMessagesToStderr && this.printed < (globals["errorMessagesToStderr.maxNumber"] ?? Infinity);
    if (globals.allMessagesToStderr || (severity <= Severity.warning && mayPrint)) {
      this.printed++;
      this.print(printedAs);
    } else this.debug(text);
    this.enqueue({ severity, text });
  }

  /** Resolves with the errors and warnings that were logged during the work. One caller at a time. */
  async troublesDuring(work: () => Promise<void>): Promise<string[]> {
    const troubles: string[] = [];
    this.troubles = troubles;
    await work().finally(() => {
      this.troubles = undefined;
    });
    return troubles;
  }

  /** Starts or, with undefined, ends delivery to the rules. */
  connect(deliver: ((lines: readonly OwnLine[]) => void) | undefined): void {
    this.summarize();
    this.flush();
    this.deliver = deliver;
    this.flush();
  }

  flush(): void {
    clearImmediate(this.flushing);
    this.flushing = undefined;
    if (this.deliver && this.pending.length > 0) this.deliver(this.pending.splice(0));
  }

  private enqueue(line: OwnLine): void {
    if (this.pending.length < MAX_PENDING) this.pending.push(line);
    this.flushing ??= setImmediate(() => this.flush());
  }

  private admits(): boolean {
    const { globals, window } = this;
    const nowMs = monotonicMs();
    window.lengthMs = globals["internalmsg.ratelimit.interval"] * 1000;
    if (window.lengthMs === 0 || window.admits(1, globals["internalmsg.ratelimit.burst"], nowMs)) return true;
    this.suppressed++;
    this.summary ??= setTimeout(() => this.summarize(), window.endsAtMs - nowMs).unref();
    return false;
  }

  private summarize(): void {
    clearTimeout(this.summary);
    this.summary = undefined;
    if (this.suppressed === 0) return;
    const text = `lost ${this.suppressed} of its own messages to internalmsg.ratelimit.burst`;
    this.suppressed = 0;
    this.enqueue({ severity: Severity.warning, text });
  }
}
