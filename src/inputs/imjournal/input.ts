/**
 * Runs `journalctl --follow`, and starts it again after the last entry that was read if it ends.
 * The state file is the cursor on one line, which is all that rsyslog reads of it, and then a line with the format's version.
 */
// biome-ignore lint/style/noRestrictedImports: probeProgram comes first.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { JournalExportReader } from "../../framing/journal-export.js";
import { bytesOf, detached } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { Input, InputContext } from "../../module/input.js";
import { isOwnEntry, journalWriters } from "../../module/journal-echo.js";
import { Backoff } from "../../support/backoff.js";
import { describeError, errorCode } from "../../support/errors.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import { probeProgram } from "../../system/programs.js";
import { Checkpoint } from "../shared/checkpoint.js";
import { RateLimiter } from "../shared/rate-limit.js";
import { SAVE_DELAY_MS, StateFile } from "../shared/state-file.js";
import { CURSOR, cursorWithin } from "./cursor.js";
import { type Entry, entryConverter } from "./entry.js";
import type { JournalValues } from "./parameters.js";

const VERSION_LINE = "logweir imjournal state 1";
/** Without --since, newer versions would follow the current boot only. */
const FROM_FIRST_ENTRY = ["--lines=all", "--since=@1"];
const MIN_VALUE_BYTES = 1 << 20;
const MAX_COMPLAINT_LENGTH = 500;
/** A journalctl that has run this long without ending is taken to work. */
const HEALTHY_AFTER_MS = 2000;

function printState(cursor: string | undefined): string {
  return cursor === undefined ? "" : `${cursor}\n${VERSION_LINE}\n`;
}

export class JournalInput implements Input {
  private readonly stopping = new AbortController();
  private readonly stateFile: StateFile | undefined;
  private readonly limiter: RateLimiter<"journal"> | undefined;
  private readonly convert: (entry: Entry) => Message;
  /** The cursor of the last entry that was read, and of the last that is safe. Both outlast a reload. */
  private readonly read: { cursor?: string; readonly checkpoint: Checkpoint<string | undefined> };
  /** The safe cursor when this input started. */
  private first: string | undefined = undefined;
  private loaded = false;
  private firstRunSeconds: number | undefined = undefined;

  constructor(
    private readonly values: JournalValues,
    private readonly context: InputContext,
    /** Empty for the main input. */
    reader = "",
  ) {
    const { account, globals } = context;
    if (values.stateFile !== undefined) {
      const path = resolve(
        globals.workDirectory ?? "/",
        values.stateFile + (reader && `-${encodeURIComponent(reader)}`),
      );
      this.stateFile = new StateFile(path, () => printState(this.read.checkpoint.position), account, {
        delayMs: SAVE_DELAY_MS,
        mode: values.fileCreateMode,
        sync: values.fsync,
        // After a power cut, a state without a cursor would make ignorePreviousMessages skip the entries that must be
        // read again.
        renderFirst: () =>
          printState(this.first ?? (values.ignorePreviousMessages ? this.read.checkpoint.position : undefined)),
      });
    }
    const limit = { intervalSeconds: values["ratelimit.interval"], burst: values["ratelimit.burst"] };
    this.limiter = limit.intervalSeconds > 0 ? new RateLimiter(limit, account, () => "the journal") : undefined;
    this.convert = entryConverter(values, context);
    this.read = context.shared(`imjournal ${values.directory} ${values.namespace} ${reader}`, () => ({
      checkpoint: new Checkpoint<string | undefined>(undefined, () => undefined),
    }));
  }

  /** journalctl runs with the privileges that the daemon keeps. */
  open(): void {}

  start(): void {
    this.read.checkpoint.onAdvance = () => this.stateFile?.changed();
    this.first = this.read.checkpoint.position;
    void this.run();
  }

  /** The abort ends journalctl. A call that hangs is not waited for. */
  stop(): void {
    this.stopping.abort();
    this.limiter?.stop();
  }

  async close(): Promise<void> {
    await this.stateFile?.close();
  }

  private async run(): Promise<void> {
    const { account } = this.context;
    const { signal } = this.stopping;
    const backoff = new Backoff(250, 30_000);
    while (!signal.aborted) {
      let healthy: NodeJS.Timeout | undefined;
      try {
        if (!this.loaded) await this.loadCursor();
        await probeProgram("journalctl");
        if (signal.aborted) return;
        const from = await this.startingPoint(signal);
        healthy = setTimeout(() => {
          account.up();
          backoff.reset();
        }, HEALTHY_AFTER_MS);
        await this.follow(from, signal);
      } catch (error) {
        const absent = errorCode(error) === "ENOENT";
        if (!signal.aborted) account.down(absent ? "journalctl is not installed, or not in PATH" : error);
      }
      clearTimeout(healthy);
      await sleep(backoff.next(), signal);
    }
  }

  private async loadCursor(): Promise<void> {
    const text = this.read.cursor === undefined ? await this.readState() : undefined;
    const [cursor = "", version = ""] = text?.split("\n") ?? [];
    if (CURSOR.test(cursor) && (version === "" || version === VERSION_LINE)) this.read.cursor ??= cursor;
    else if (text !== undefined) {
      const problem = `${this.stateFile?.path} holds no journal cursor`;
      if (!this.values.ignoreNonValidStateFile) throw new Error(problem);
      this.context.log.warn(`${problem}, so it starts afresh`);
    }
    this.loaded = true;
  }

  private async readState(): Promise<string | undefined> {
    try {
      return await this.stateFile?.read();
    } catch (error) {
      if (errorCode(error) !== "ETIMEDOUT") throw error;
      this.context.log.error(`cannot read its position, so it starts afresh: ${describeError(error)}`);
      return undefined;
    }
  }

  /** The arguments that choose the journal. */
  private get journal(): string[] {
    const { remote, directory, namespace } = this.values;
    if (namespace !== undefined) return [`--namespace=${namespace}`];
    return [...(remote ? ["--merge"] : []), ...(directory === undefined ? [] : [`--directory=${directory}`])];
  }

  private async startingPoint(signal: AbortSignal): Promise<string[]> {
    const saved = this.read.cursor;
    if (saved !== undefined) {
      const cursor = await cursorWithin(this.journal, saved, signal);
      const from = cursor === undefined ? "the first entry" : "the last entry of that boot";
      if (cursor !== saved)
        this.context.account.notice("cursor", `its position is not in the journal, so it reads on from ${from}`);
      if (cursor === undefined) return FROM_FIRST_ENTRY;
      this.read.cursor = cursor;
      // --after-cursor would skip an unread entry if the cursor's own is no longer in the journal.
      return ["--lines=all", `--cursor=${cursor}`];
    }
    if (!this.values.ignorePreviousMessages) return FROM_FIRST_ENTRY;
    if (this.firstRunSeconds !== undefined) return ["--lines=all", `--since=@${this.firstRunSeconds}`];
    this.firstRunSeconds = Math.floor(Date.now() / 1000);
    return ["--lines=0"];
  }

  /** Throws when journalctl ends. */
  private async follow(from: readonly string[], signal: AbortSignal): Promise<void> {
    const { context } = this;
    const args = ["--follow", "--output=export", "--all", ...from, ...this.journal];
    const child = spawn("journalctl", args, { stdio: ["ignore", "pipe", "pipe"], signal });
    let batch: Message[] = [];
    let complaint = "";
    const writers = journalWriters(context);
    const reader = new JournalExportReader(Math.max(MIN_VALUE_BYTES, context.globals.maxMessageSize + 1), (entry) => {
      const cursor = (entry as Entry).get("__CURSOR");
      if (cursor !== undefined && cursor === this.read.cursor) return;
      if (cursor !== undefined) this.read.cursor = detached(cursor);
      if (isOwnEntry(entry, writers)) context.account.dropQuietly("own-message");
      else if (this.limiter?.admit("journal", monotonicMs()) !== false) batch.push(this.convert(entry));
    });
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      complaint = text.trim().slice(0, MAX_COMPLAINT_LENGTH);
      context.account.notice("journalctl", `journalctl says: ${complaint}`);
    });
    child.stdout.on("data", (chunk: Buffer) => {
      if (signal.aborted) return;
      try {
        reader.push(bytesOf(chunk));
      } catch (error) {
        child.emit("error", error);
      }
      const messages = batch;
      batch = [];
      if (this.read.cursor === undefined) return;
      const isClear = context.submit(messages, {
        canWait: true,
        receipt: this.read.checkpoint.expect(this.read.cursor),
      });
      if (isClear && !sliceIsOver()) return;
      child.stdout.pause();
      void (isClear ? nextSlice() : context.whenClear().then(nextSlice)).then(() => child.stdout.resume());
    });
    try {
      const [code, killedBy] = (await once(child, "close")) as [number | null, string | null];
      throw new Error(`journalctl ended with ${killedBy ?? `status ${code}`}${complaint && `: ${complaint}`}`);
    } finally {
      child.on("error", () => undefined).kill();
      child.stdout.destroy();
    }
  }
}
