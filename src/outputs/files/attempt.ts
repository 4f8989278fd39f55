/** One attempt to write a batch from a queue. What a file does not take is handed back, and nothing is kept. */
import type { Bytes } from "../../message/bytes.js";
import type { LogFile } from "./log-file.js";
import type { Author, Fault, FileSettings } from "./model.js";

export interface Failure {
  readonly index: number;
  readonly fault: Fault | undefined;
}

/** The part of a batch that goes to one file. It is written from the front, so a count says which records got there. */
class Share implements Author {
  readonly patient = false;
  readonly indexes: number[] = [];
  delivered = 0;
  fault: Fault | undefined = undefined;

  constructor(
    readonly settings: FileSettings,
    private readonly settle: (count: number) => void,
  ) {}

  written(count: number): void {
    this.delivered += count;
    this.settle(count);
  }

  withdrawn(count: number, _bytes: number, fault: Fault | undefined): void {
    this.fault = fault;
    this.settle(count);
  }
}

export class Attempt {
  private readonly shares = new Map<LogFile, Share>();
  private outstanding = 0;
  private done: () => void = () => undefined;

  constructor(private readonly settings: FileSettings) {}

  add(index: number, file: LogFile, text: Bytes): void {
    const share = this.shares.get(file) ?? this.newShare(file);
    share.indexes.push(index);
    if (share.fault !== undefined) return;
    this.outstanding++;
    file.append(text, share);
  }

  /** Resolves with the records that were not written, in the order of the batch. */
  async finish(signal: AbortSignal): Promise<Failure[]> {
    for (const file of this.shares.keys()) file.start();
    if (this.outstanding > 0 && !signal.aborted) {
      await new Promise<void>((resolve) => {
        this.done = resolve;
        signal.addEventListener("abort", this.done);
      });
      signal.removeEventListener("abort", this.done);
    }
    const failures: Failure[] = [];
    for (const [file, share] of this.shares) {
      if (this.outstanding > 0) file.withdraw((author) => author === share);
      for (const index of share.indexes.slice(share.delivered)) failures.push({ index, fault: share.fault });
    }
    return failures.sort((a, b) => a.index - b.index);
  }

  private newShare(file: LogFile): Share {
    const share = new Share(this.settings, (count) => {
      this.outstanding -= count;
      if (this.outstanding === 0) this.done();
    });
    if (file.hangs) share.fault = file.fault;
    this.shares.set(file, share);
    return share;
  }
}
