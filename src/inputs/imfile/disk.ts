/**
 * The lane, the descriptor pool and the limits that an input's files on one device share. Each device has its own set,
 * so a mount that hangs does not hold up the files on other devices.
 */
import { asBytes, type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { describeError, errorCode } from "../../support/errors.js";
import { nextSlice, sliceIsOver } from "../../support/time-slice.js";
import { DescriptorPool } from "../../system/descriptors.js";
import { close, open, readAt } from "../../system/file-calls.js";
import { type Inspection, inspect, READ_FLAGS } from "../../system/inspect.js";
import { type Argument, type BlockingCall, Lane } from "../../system/lane.js";
import { HEAD_BYTES, TAIL_BYTES } from "./state.js";

/** Enough that one wake-up of a lane serves many files. */
const STEPS_AT_ONCE = 32;
/** A step that has taken this long lets another begin, as it may hang. */
const OVERDUE_MS = 100;
/** Bounds the read buffers, at 20 MiB. */
const MAX_OVERDUE = 128;

/** For `catch`: turns a path that leads nowhere into undefined. */
export function unlessAbsent(error: unknown): undefined {
  if (!["ENOENT", "ENOTDIR"].includes(errorCode(error) ?? "")) throw error;
  return undefined;
}

/** The folder ends in a slash. */
export function splitPath(path: Bytes): [folder: Bytes, name: Bytes] {
  const cut = path.lastIndexOf("/") + 1;
  return [path.slice(0, cut), path.slice(cut)];
}

/** Bounds the steps that are under way, and begins them within time slices. */
class StepLimit {
  private readonly waiting: (() => void)[] = [];
  private running = 0;
  private overdue = 0;

  /**
   * A step that has failed before bypasses the limit. Otherwise thousands of files that hang would keep the healthy
   * ones waiting.
   */
  async run<Result>(isRetry: boolean, step: () => Promise<Result>): Promise<Result> {
    if (isRetry) return nextSlice().then(step);
    await new Promise<void>((resolve) => {
      this.waiting.push(resolve);
      this.admit();
    });
    let late = 0;
    const timer = setTimeout(() => {
      late = 1;
      this.overdue++;
      this.admit();
    }, OVERDUE_MS).unref();
    try {
      if (sliceIsOver()) await nextSlice();
      return await step();
    } finally {
      clearTimeout(timer);
      this.running--;
      this.overdue -= late;
      this.admit();
    }
  }

  private admit(): void {
    while (this.waiting.length > 0 && this.running < STEPS_AT_ONCE + Math.min(this.overdue, MAX_OVERDUE)) {
      this.running++;
      this.waiting.shift()?.();
    }
  }
}

/**
 * Adds a first argument, which the addon ignores, to a call on a descriptor. A lane groups calls by the folder of their
 * first argument to tell which ones hang together, and would put all bare descriptors in one group.
 */
function withSubject<Args extends readonly Argument[], Result>(
  call: BlockingCall<Args, Result>,
): BlockingCall<[Bytes, ...Args], Result> {
  return { name: call.name, decode: call.decode, portable: (_, ...args) => call.portable(...args) };
}

const [readOpen, closeOpen] = [withSubject(readAt), withSubject(close)];

/** A file that is open for reading. */
export class Handle {
  private readonly subject: Bytes;

  constructor(
    private readonly lane: Lane,
    private readonly fd: number,
    private readonly path: Bytes,
  ) {
    this.subject = asBytes(`${fd}/`);
  }

  /** If it fails, the buffer may still be written to, and must not be used again. */
  read(offset: number, into: Buffer): Promise<number> {
    return this.lane.callInTime(readOpen, this.subject, this.fd, offset, into).catch(this.explain);
  }

  inspect(): Promise<Inspection> {
    return this.lane.callInTime(inspect, this.subject, this.fd, HEAD_BYTES, 0, 0).catch(this.explain);
  }

  /** It waits behind a call that hangs, so the descriptor's number is not reused under that call. */
  close(): Promise<void> {
    return this.lane.call(closeOpen, this.subject, this.fd).catch(() => undefined);
  }

  private readonly explain = (error: unknown): never => {
    const cause = describeError(error).replace(/, \w+ '\d+\/'$/, "");
    throw Object.assign(new Error(`cannot read ${decodeUtf8(this.path)}: ${cause}`), { code: errorCode(error) });
  };
}

export class Disk {
  /** For calls on paths. */
  readonly lane: Lane;
  readonly pool = new DescriptorPool();
  readonly looks = new StepLimit();
  readonly reads = new StepLimit();

  constructor(
    pattern: string,
    private readonly device: bigint,
  ) {
    this.lane = Lane.of(`imfile ${device} ${pattern}`);
  }

  /** Undefined if no regular file is there. The tail is what comes before `offset`. */
  inspect(path: Bytes, offset = 0): Promise<Inspection | undefined> {
    const length = Math.min(TAIL_BYTES, offset);
    return this.lane.callInTime(inspect, path, -1, HEAD_BYTES, offset - length, length).catch(unlessAbsent);
  }

  /** An open file is read through another lane, so reading goes on however many calls on paths hang. */
  async open(path: Bytes): Promise<Handle | undefined> {
    const fd = await this.lane.callInTime(open, path, READ_FLAGS, 0).catch(unlessAbsent);
    return fd === undefined ? undefined : new Handle(Lane.of(`imfile ${this.device}`), fd, path);
  }
}
