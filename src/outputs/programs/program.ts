/** One running copy of the program. */
import { once } from "node:events";
// biome-ignore lint/style/noRestrictedImports: it closes only pipes.
import { closeSync } from "node:fs";
import { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Bytes, toBuffer } from "../../message/bytes.js";
import type { OutletAccount } from "../../stats/ledger.js";
import { monotonicMs, settlesWithin, sleep } from "../../support/timing.js";
import { createPipe, type Pipe } from "../../system/pipes.js";
import { killProgram, type Started, startProgram } from "./run.js";
import { PipeStdin, type Stdin, StreamStdin } from "./stdin.js";
import type { Transcript } from "./transcript.js";

/** Node cannot wait for room in a bare descriptor, so a full pipe is tried again: soon at first, then seldom. */
const MAX_POLL_MS = 100;
/**
 * How long the output of a program that has exited is still read. Its own children may hold the pipes for much longer.
 */
const LAST_OUTPUT_MS = 200;
/** Before SIGTERM, a program gets this long to read what it was sent. */
const READ_BEFORE_SIGNAL_MS = 1000;
const KILL_MS = 1000;
/** How long to wait for the exit status of a program whose output has closed, as that is seen a moment earlier. */
export const EXIT_MS = 100;
/** Programs that outlast closeTimeout are left running. Beyond this many of one action, the oldest is killed. */
const MAX_STRAYS = 8;

/** As omprog's parameters of these names. */
interface ProgramSettings {
  readonly binary: readonly string[];
  readonly confirmMessages: boolean;
  readonly confirmTimeout: number;
  readonly signalOnClose: boolean;
  readonly closeTimeout: number;
  readonly killUnresponsive: boolean | undefined;
}

/** What the copies of one action's program have in common. */
export interface ProgramContext<Settings extends ProgramSettings = ProgramSettings> {
  readonly settings: Settings;
  readonly account: OutletAccount;
  readonly transcript: Transcript | undefined;
  readonly running: Set<Program>;
  readonly strays: Set<Started>;
}

export class Program {
  /** How it ended, in words. */
  fate: string | undefined = undefined;
  /** The bytes that went into its input. */
  written = 0;
  /** Resolves when it has exited, and what it printed has been read. */
  readonly finished: Promise<void>;
  /** Its standard output, if it answers there. Whoever started it must read this. */
  readonly stdout: Readable | undefined;
  private readonly stdin: Stdin;
  private finalUnread: number | undefined = undefined;
  private stopping: Promise<void> | undefined = undefined;

  private constructor(
    private readonly started: Started,
    pipes: readonly (Pipe | undefined)[],
    private readonly context: ProgramContext,
  ) {
    const { child, ended } = started;
    const { settings, transcript, running } = context;
    this.stdin = pipes[0] ? new PipeStdin(pipes[0]) : new StreamStdin(child.stdin as Writable);
    const [stdout, stderr] = [streamOf(pipes[1]) ?? child.stdout, streamOf(pipes[2]) ?? child.stderr];
    this.stdout = settings.confirmMessages ? (stdout as Readable) : undefined;
    if (stdout && !this.stdout) transcript?.follow(stdout);
    if (stderr) transcript?.follow(stderr);
    const outputs = [stdout, stderr].filter((stream) => stream !== null);
    const silent = Promise.allSettled(outputs.map((stream) => once(stream, "close")));
    running.add(this);
    this.finished = ended.then(async (trouble) => {
      this.fate = trouble ?? `${this.name} has exited`;
      running.delete(this);
      if (!(await settlesWithin(silent, LAST_OUTPUT_MS))) await nextTurn();
      for (const stream of outputs) stream.destroy();
      await silent;
    });
  }

  static async start(context: ProgramContext): Promise<Program> {
    const { settings, transcript, account } = context;
    const wanted = [true, settings.confirmMessages || transcript !== undefined, transcript !== undefined];
    const pipes: (Pipe | undefined)[] = [];
    try {
      for (const [fd, is] of wanted.entries())
        pipes.push(is ? createPipe(fd === 0 ? "writing" : "reading") : undefined);
      const stdio = pipes.map(
        (pipe, fd) => pipe?.[fd === 0 ? "reading" : "writing"] ?? (wanted[fd] ? "pipe" : "ignore"),
      );
      const started = await startProgram(settings.binary, stdio);
      account.count("program.started");
      return new Program(started, pipes, context);
    } catch (error) {
      for (const fd of pipes.flatMap((pipe) => (pipe ? [pipe.reading, pipe.writing] : []))) closeSync(fd);
      throw error;
    }
  }

  get name(): string {
    return this.context.settings.binary[0] as string;
  }

  /** The bytes that it has read. */
  get taken(): number {
    return this.written - (this.finalUnread ?? this.stdin.unread);
  }

  signal(name: NodeJS.Signals): void {
    this.started.child.kill(name);
  }

  kill(): void {
    if (this.fate === undefined) killProgram(this.started.child);
  }

  /** Throws if it ends or stops reading first. Up to ATOMIC_PIPE_BYTES go whole or not at all. */
  async write(text: Bytes, signal?: AbortSignal): Promise<void> {
    const { confirmTimeout } = this.context.settings;
    let data = toBuffer(text);
    const offer = (): boolean => {
      const bytes = this.stopping || this.fate ? 0 : this.stdin.offer(data);
      this.written += bytes;
      data = data.subarray(bytes);
      return bytes > 0;
    };
    while (data.length > 0) {
      if (offer()) continue;
      // A slow reader frees room only page by page, but is alive as long as it takes anything.
      const { taken } = this;
      if (await this.waitUntil(offer, confirmTimeout, signal)) continue;
      signal?.throwIfAborted();
      if (this.fate !== undefined) throw new Error(this.fate);
      if (this.taken === taken) throw new Error(`${this.name} has read nothing for ${confirmTimeout} ms`);
    }
  }

  /** False if the time ran out, the program ended or the signal aborted first. */
  async waitUntil(condition: () => boolean, ms: number, signal?: AbortSignal): Promise<boolean> {
    const startMs = monotonicMs();
    while (!condition()) {
      const waitedMs = monotonicMs() - startMs;
      if (waitedMs >= ms || this.fate !== undefined || signal?.aborted) return false;
      await sleep(Math.min(1 + waitedMs / 4, MAX_POLL_MS), signal);
    }
    return true;
  }

  /** Ends it as the config says. Afterwards `fate` is undefined if it was left running. */
  stop(): Promise<void> {
    this.stopping ??= this.shutDown();
    return this.stopping;
  }

  private async shutDown(): Promise<void> {
    const { started, stdin } = this;
    const { settings, account, running } = this.context;
    const { signalOnClose, closeTimeout, killUnresponsive = signalOnClose } = settings;
    running.delete(this);
    if (signalOnClose) {
      await this.waitUntil(() => stdin.unread === 0, Math.min(READ_BEFORE_SIGNAL_MS, closeTimeout));
      this.signal("SIGTERM");
    }
    stdin.end();
    const isLate = !(await settlesWithin(started.ended, closeTimeout)) && this.fate === undefined;
    if (isLate) {
      const late = `${this.name} (pid ${started.child.pid}) did not exit within ${closeTimeout} ms`;
      account.notice("unresponsive", `${late}, and was ${killUnresponsive ? "killed" : "left running"}`);
      if (killUnresponsive) {
        killProgram(started.child);
        await settlesWithin(started.ended, KILL_MS);
      } else this.abandon();
    }
    if (this.fate !== undefined) await this.finished;
    // A busy host or a hung disk can delay the end of a killed program, but it will read no more.
    else if (isLate && killUnresponsive) this.fate = `${this.name} was killed`;
    this.finalUnread = stdin.unread;
    stdin.free();
  }

  private abandon(): void {
    const { started } = this;
    const { strays, account } = this.context;
    started.child.unref();
    strays.add(started);
    void started.ended.then(() => strays.delete(started));
    const [oldest] = strays;
    if (oldest === undefined || strays.size <= MAX_STRAYS) return;
    account.notice("strays", `killed pid ${oldest.child.pid}, as more than ${MAX_STRAYS} copies of ${this.name} hang`);
    killProgram(oldest.child);
    strays.delete(oldest);
  }
}

/** Takes over our end of a pipe that the program writes to, and closes the other. */
function streamOf(pipe: Pipe | undefined): Readable | undefined {
  if (pipe === undefined) return undefined;
  closeSync(pipe.writing);
  return new Socket({ fd: pipe.reading, readable: true, writable: false }).unref();
}
