/**
 * Calls that can hang (files, name look-ups) go through a lane, never through the event loop or libuv's pool.
 *
 * - A lane hands all that was asked of it in one turn to one thread.
 * - A call that takes long keeps that thread, and the calls behind it move to a new one. So calls may finish in any
 *   order: whoever needs an order awaits each call.
 * - When a path is stuck, its folder is looked at too, and so on upwards. All below a stuck folder waits without a thread.
 * - Stuck threads are bounded for each path, each folder and the lane. At a bound, the calls that it covers wait.
 * - Without the addon, a lane makes one call at a time in libuv's pool, and so holds at most one of its threads.
 */
import { getSystemErrorMap } from "node:util";
import { type Bytes, decodeUtf8 } from "../message/bytes.js";
import { STALL_MS } from "../support/timing.js";
import { optionalAddon, requireAddon } from "./addon.js";

/** Short enough that a healthy file behind a few hung ones is still written within 250 ms. */
const STUCK_MS = 25;
const MAX_STUCK_IN_FOLDER = 8;
const MAX_STUCK = 256;
const EDQUOT = -122;

export type Argument = number | Bytes | Buffer;

/** A call whose first argument is its subject: a path, a name or a descriptor. */
export interface BlockingCall<Args extends readonly Argument[], Result> {
  /** That of its BlockingCall in native/. */
  readonly name: string;
  /** Makes the result of what the addon returned. */
  decode(result: number, output: Buffer): Result;
  /** The same call without the addon. */
  portable(...args: Args): Promise<Result>;
  /** Frees a result that came after its caller had given up. */
  discard?(result: Result, lane: Lane): void;
}

/** A call that only the addon can make. */
export function addonCall<Args extends readonly Argument[], Result>(
  name: string,
  decode: (result: number, output: Buffer) => Result,
): BlockingCall<Args, Result> {
  return { name, decode, portable: () => Promise.reject(new Error(`${name} needs logweir's native addon`)) };
}

interface Request {
  readonly call: BlockingCall<readonly Argument[], unknown>;
  readonly args: readonly Argument[];
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

/** Two entries for each call: its result or -errno, and its output. */
type Answers = readonly (number | Buffer | undefined)[];

interface NativeThread {
  ask(calls: readonly (readonly (Argument | string)[])[]): void;
  splitIfStuck(ms: number): Answers | undefined;
}

interface ThreadCalls {
  callNow(call: readonly (Argument | string)[]): Answers;
  createCallThread(onAnswers: (answers: Answers) => void): NativeThread;
}

interface Thread {
  readonly native: NativeThread;
  onAnswers(answers: Answers): void;
}

const ignore = (): void => undefined;
const LOOK: Request["call"] = { name: "stat", decode: ignore, portable: async () => undefined };
const NO_OUTPUT = Buffer.alloc(0);
/** Threads whose stuck call has returned. */
const spareThreads: Thread[] = [];
/** Cached, as Node builds this map anew for each call, and errors are common: every new file gives an ENOENT. */
let errorTexts: ReturnType<typeof getSystemErrorMap> | undefined;

function takeThread(addon: ThreadCalls): Thread {
  const thread: Thread = spareThreads.pop() ?? {
    native: addon.createCallThread((answers) => thread.onAnswers(answers)),
    onAnswers: () => undefined,
  };
  return thread;
}

/** Shaped like the errors of Node's own calls. */
function errorOf(code: string, reason: string, { call, args: [subject] }: Pick<Request, "call" | "args">): Error {
  const path = typeof subject === "string" ? ` '${decodeUtf8(subject)}'` : "";
  return Object.assign(new Error(`${code}: ${reason}, ${call.name}${path}`), { code });
}

function answer(request: Request, answers: Answers, index: number): void {
  const result = answers[2 * index] as number;
  if (result < 0) {
    errorTexts ??= getSystemErrorMap().set(EDQUOT, ["EDQUOT", "disk quota exceeded"]);
    const [code, reason] = errorTexts.get(result) ?? [`E${-result}`, "failed"];
    request.reject(errorOf(code, reason, request));
    return;
  }
  try {
    request.resolve(request.call.decode(result, (answers[2 * index + 1] as Buffer | undefined) ?? NO_OUTPUT));
  } catch (error) {
    request.reject(error);
  }
}

/**
 * The group that a stuck call counts against. All descriptors of a lane are one group. A name without a slash, such as
 * a host's, is a group by itself. So is "logs/", as what hangs in a folder must not hold back its listing.
 */
function folderOf(subject: Argument | undefined): string {
  if (typeof subject !== "string") return "";
  if (subject.endsWith("/")) return `${subject}.`;
  return subject.slice(0, subject.lastIndexOf("/") + 1) || subject;
}

/** Undefined for what is no absolute path, and for what lies in the root. */
function parentOf(subject: Argument | undefined): Bytes | undefined {
  const end = typeof subject === "string" && subject.startsWith("/") ? subject.lastIndexOf("/") : 0;
  return end > 0 ? (subject as Bytes).slice(0, end) : undefined;
}

export class Lane {
  private static readonly byKey = new Map<string, Lane>();
  private asked: Request[] = [];
  private running: readonly Request[] = [];
  /** Requests that wait for a stuck call to return. */
  private readonly held = new Set<Request>();
  /** The subjects of the stuck calls. "hung" once a caller has given up on it. */
  private readonly stuck = new Map<Argument | undefined, "slow" | "hung">();
  private readonly stuckInFolder = new Map<string, number>();
  private thread: Thread | undefined = undefined;
  private watch: NodeJS.Timeout | undefined = undefined;

  /** Lanes last for ever, though their threads end when idle. So a key names a device, or a part of the config. */
  static of(key: string): Lane {
    const lane = Lane.byKey.get(key) ?? new Lane();
    Lane.byKey.set(key, lane);
    return lane;
  }

  /** Waits for as long as it takes. For a caller that must know the result, and whose progress is watched. */
  call<Args extends readonly Argument[], Result>(call: BlockingCall<Args, Result>, ...args: Args): Promise<Result> {
    return new Promise((resolve, reject) => this.enqueue({ call, args, resolve, reject } as Request));
  }

  /** Rejects with ETIMEDOUT after STALL_MS, and from then on at once, for as long as that subject hangs. */
  callInTime<Args extends readonly Argument[], Result>(
    call: BlockingCall<Args, Result>,
    ...args: Args
  ): Promise<Result> {
    return new Promise((resolve, reject) => {
      const request = { call, args, resolve, reject } as Request;
      const giveUp = (): void => {
        this.held.delete(request);
        if (this.stuck.has(args[0])) this.stuck.set(args[0], "hung");
        request.resolve = (result) => call.discard?.(result as Result, this);
        reject(errorOf("ETIMEDOUT", `no answer for ${STALL_MS / 1000} s`, request));
      };
      if (this.stuck.get(args[0]) === "hung") return giveUp();
      // An answer that came while the event loop was held up is let in first.
      const timer = setTimeout(() => setImmediate(giveUp), STALL_MS);
      request.resolve = (result) => {
        clearTimeout(timer);
        resolve(result as Result);
      };
      request.reject = (error) => {
        clearTimeout(timer);
        reject(error);
      };
      this.enqueue(request);
    });
  }

  private enqueue(request: Request): void {
    if (this.asked.push(request) === 1) this.submitSoon();
  }

  /** Waits until all pending promise callbacks have run, so that their calls share one wake-up of the thread. */
  private submitSoon(): void {
    queueMicrotask(() => process.nextTick(() => this.submit()));
  }

  private submit(): void {
    if (this.running.length > 0) return;
    this.running = this.stuck.size === 0 ? this.asked : this.asked.filter((request) => !this.holdsBack(request));
    this.asked = [];
    if (this.running.length === 0) return;
    const addon = optionalAddon<ThreadCalls>();
    try {
      if (addon) this.runOnThread(addon);
      else void this.runInPool();
    } catch (error) {
      for (const request of this.running) request.reject(error);
      this.finish();
    }
  }

  private holdsBack(request: Request): boolean {
    const [subject] = request.args;
    const inFolder = this.stuckInFolder.get(folderOf(subject)) ?? 0;
    if (this.stuck.size < MAX_STUCK && inFolder < MAX_STUCK_IN_FOLDER && this.stuckAtOrAbove(subject) === undefined)
      return false;
    this.held.add(request);
    return true;
  }

  /** The subject, or else the folder above it, whose call is stuck. */
  private stuckAtOrAbove(subject: Argument | undefined): Argument | undefined {
    if (this.stuck.has(subject)) return subject;
    const parent = parentOf(subject);
    return parent && this.stuckAtOrAbove(parent);
  }

  private runOnThread(addon: ThreadCalls): void {
    this.thread ??= takeThread(addon);
    this.thread.onAnswers = this.onAnswers;
    this.thread.native.ask(this.running.map(({ call, args }) => [call.name, ...args]));
    this.watch = this.watch?.refresh() ?? setTimeout(() => this.leaveIfStuck(), STUCK_MS).unref();
  }

  private readonly onAnswers = (answers: Answers): void => {
    for (const [index, request] of this.running.entries()) answer(request, answers, index);
    this.finish();
  };

  private leaveIfStuck(): void {
    const { thread, running } = this;
    if (!thread || running.length === 0) return;
    const answers = thread.native.splitIfStuck(STUCK_MS / 2);
    if (!answers) return void this.watch?.refresh();
    const finished = answers.length / 2;
    for (let index = 0; index < finished; index++) answer(running[index] as Request, answers, index);
    const request = running[finished] as Request;
    const [subject] = request.args;
    this.stuck.set(subject, "slow");
    this.countStuck(folderOf(subject), 1);
    thread.onAnswers = (late) => {
      this.stuck.delete(subject);
      this.countStuck(folderOf(subject), -1);
      spareThreads.push(thread);
      answer(request, late, 0);
      for (const held of this.held) this.enqueue(held);
      this.held.clear();
    };
    this.thread = undefined;
    const parent = parentOf(subject);
    const look = parent === undefined ? [] : [{ call: LOOK, args: [parent], resolve: ignore, reject: ignore }];
    this.asked = [...look, ...running.slice(finished + 1), ...this.asked];
    this.finish();
  }

  private countStuck(folder: string, change: number): void {
    const count = (this.stuckInFolder.get(folder) ?? 0) + change;
    if (count > 0) this.stuckInFolder.set(folder, count);
    else this.stuckInFolder.delete(folder);
  }

  private async runInPool(): Promise<void> {
    for (const request of this.running) {
      await request.call.portable(...request.args).then((result) => request.resolve(result), request.reject);
    }
    this.finish();
  }

  private finish(): void {
    this.running = [];
    if (this.asked.length > 0) this.submitSoon();
  }
}

/** Makes a call on this thread, however long it hangs. It is for the library's synchronous functions, never the daemon. */
export function callNow<Args extends readonly Argument[], Result>(
  call: BlockingCall<Args, Result>,
  ...args: Args
): Result {
  const outcome: { result?: unknown; error?: unknown } = {};
  const resolve = (result: unknown): unknown => Object.assign(outcome, { result });
  const reject = (error: unknown): unknown => Object.assign(outcome, { error });
  answer(
    { call, args, resolve, reject } as Request,
    requireAddon<ThreadCalls>(call.name).callNow([call.name, ...args]),
    0,
  );
  if ("error" in outcome) throw outcome.error;
  return outcome.result as Result;
}
