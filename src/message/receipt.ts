/**
 * Tells an input when a batch is safely handled. Whoever still has a part of the batch holds the receipt, and
 * releases it once that part is written, stored, or dropped for good and counted.
 */
export class Receipt {
  /** The daemon's hook, to learn when a stopped input may be closed. */
  afterSettling: (() => void) | undefined = undefined;
  private holders = 1;
  private abandoned = false;

  constructor(
    /**
     * "held": any queue may release it, a memory queue too. For a peer that waits for its acknowledgement.
     * "durable": only delivery or a disk queue releases it. For a checkpoint, which can lag without stalling anyone.
     */
    readonly level: "held" | "durable",
    /** `safe` is false if a part was given up (a full queue, a shutdown): the sender should offer the batch again. */
    private readonly settled: (safe: boolean) => void,
  ) {}

  hold(): this {
    this.holders++;
    return this;
  }

  /** Ends one hold. The creator's hold is ended by `submit`. */
  release(safe = true): void {
    this.abandoned ||= !safe;
    if (--this.holders > 0) return;
    this.settled(!this.abandoned);
    this.afterSettling?.();
  }
}

/** What the source of a batch can do and wants to know. */
export interface Terms {
  /** The source stops reading when told to, so a full queue takes this batch anyway instead of dropping it. */
  readonly canWait?: boolean;
  readonly receipt?: Receipt | undefined;
}
