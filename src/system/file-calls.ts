/**
 * File system calls that never run on the event loop. They go through lanes: a lane hands all that was asked of it in
 * one turn to its own thread, so a disk that hangs stops its lane and nothing else. Without the addon, a lane makes one
 * call at a time in libuv's pool, and so holds at most one of its threads.
 */
import * as fs from "node:fs";
import { getSystemErrorMap, promisify } from "node:util";
import { type Bytes, decodeUtf8, toBuffer } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { optionalAddon } from "./addon.js";

export interface FileStatus {
  readonly dev: number;
  readonly ino: number;
  readonly mode: number;
  readonly size: number;
  readonly mtimeMs: number;
}

/** Each call as Node makes it. */
const PORTABLE = {
  write: async (fd: number, ...data: Buffer[]): Promise<number> => (await promisify(fs.writev)(fd, data)).bytesWritten,
  stat: (path: Bytes): Promise<FileStatus> => fs.promises.stat(toBuffer(path)),
  fstat: (fd: number): Promise<FileStatus> => promisify(fs.fstat)(fd),
  open: (path: Bytes, flags: number, mode: number): Promise<number> => promisify(fs.open)(toBuffer(path), flags, mode),
  close: (fd: number): Promise<void> => promisify(fs.close)(fd),
  sync: (fd: number): Promise<void> => promisify(fs.fdatasync)(fd),
  truncate: (fd: number, size: number): Promise<void> => promisify(fs.ftruncate)(fd, size),
  /** Sets blocks aside without changing the size. Node has no such call, so there the write itself finds out. */
  reserve: (_fd: number, _offset: number, _length: number): Promise<void> => Promise.resolve(),
  chown: (fd: number, uid: number, gid: number): Promise<void> => promisify(fs.fchown)(fd, uid, gid),
  mkdir: (path: Bytes, mode: number): Promise<void> => fs.promises.mkdir(toBuffer(path), mode),
  rename: (from: Bytes, to: Bytes): Promise<void> => fs.promises.rename(toBuffer(from), toBuffer(to)),
  remove: (path: Bytes): Promise<void> =>
    fs.promises.unlink(toBuffer(path)).catch(() => fs.promises.rmdir(toBuffer(path))),
};

type Calls = typeof PORTABLE;
type Argument = number | Bytes | Buffer;

/** The addon knows a call by its place here. */
const CALL_NAMES = Object.keys(PORTABLE);
const NUMBERS_PER_ANSWER = 6;

interface Request {
  readonly name: keyof Calls;
  readonly args: readonly Argument[];
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

type Ask = (calls: readonly (readonly Argument[])[]) => void;

interface FileThreadCalls {
  createFileThread(onAnswers: (answers: Float64Array) => void): Ask;
}

/** Node builds this anew for each call, and every new file costs an ENOENT. */
let errorTexts: ReturnType<typeof getSystemErrorMap> | undefined;

/** Shaped like the errors of Node's own calls. */
function systemError(errno: number, { name, args: [subject] }: Request): Error {
  errorTexts ??= getSystemErrorMap();
  const [code, text] = errorTexts.get(errno) ?? [errno === -122 ? "EDQUOT" : `E${-errno}`, "failed"];
  const path = typeof subject === "string" ? ` '${decodeUtf8(subject)}'` : "";
  const reason = code === "EDQUOT" ? "disk quota exceeded" : text;
  return Object.assign(new Error(`${code}: ${reason}, ${name}${path}`), { code, errno });
}

export class Lane {
  private static readonly byKey = new Map<string, Lane>();
  private asked: Request[] = [];
  private running: readonly Request[] = [];
  private readonly ask = optionalAddon<FileThreadCalls>()?.createFileThread((answers) => this.answer(answers));

  /** Lanes last for ever, though their threads end when idle. So a key names a device or a folder of the config. */
  static of(key: string): Lane {
    const lane = Lane.byKey.get(key) ?? new Lane();
    Lane.byKey.set(key, lane);
    return lane;
  }

  call<Name extends keyof Calls>(name: Name, ...args: Parameters<Calls[Name]>): ReturnType<Calls[Name]> {
    return new Promise((resolve, reject) => {
      if (this.asked.push({ name, args, resolve, reject }) === 1) this.submitSoon();
    }) as ReturnType<Calls[Name]>;
  }

  /** Undefined if there is no such file. */
  find(path: Bytes): Promise<FileStatus | undefined> {
    return this.call("stat", path).catch((error: unknown) => {
      if (errorCode(error) === "ENOENT") return undefined;
      throw error;
    });
  }

  /** A tick that a microtask asks for comes after all microtasks, when every file has said what it wants next. */
  private submitSoon(): void {
    queueMicrotask(() => process.nextTick(() => this.submit()));
  }

  private submit(): void {
    if (this.running.length > 0 || this.asked.length === 0) return;
    [this.running, this.asked] = [this.asked, []];
    try {
      if (this.ask) this.ask(this.running.map(({ name, args }) => [CALL_NAMES.indexOf(name), ...args]));
      else void this.runInPool();
    } catch (error) {
      for (const request of this.running) request.reject(error);
      this.finish();
    }
  }

  private answer(answers: Float64Array): void {
    for (const [index, request] of this.running.entries()) {
      const at = index * NUMBERS_PER_ANSWER;
      const result = answers[at] as number;
      if (result < 0) request.reject(systemError(result, request));
      else if (request.name !== "stat" && request.name !== "fstat") request.resolve(result);
      else {
        const [dev, ino, mode, size, mtimeMs] = answers.subarray(at + 1, at + NUMBERS_PER_ANSWER);
        request.resolve({ dev, ino, mode, size, mtimeMs });
      }
    }
    this.finish();
  }

  private async runInPool(): Promise<void> {
    for (const { name, args, resolve, reject } of this.running) {
      await (PORTABLE[name] as (...args: Argument[]) => Promise<unknown>)(...args).then(resolve, reject);
    }
    this.finish();
  }

  private finish(): void {
    this.running = [];
    if (this.asked.length > 0) this.submitSoon();
  }
}
