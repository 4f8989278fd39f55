/** When a receipt may be released. */
export type ReceiptLevel =
  /** For a peer that waits for its acknowledgement: any queue may release it, a memory queue too. */
  | "held"
  /** For a saved position, which can lag without stalling anyone: only delivery or a spool releases it. */
  | "durable"
  /** An action's queue keeps the message until the action has delivered it. */
  | "queued"
  /** The first action of a failover chain keeps the message, and wants it back if the fallback fails too. */
  | "borrowed";

/** `safe` is false if the daemon stopped before the message was safe: its source should offer it again. */
type Settled = (safe: boolean, index: number) => void;

/** A queue with a spool, which keeps on disk what it has lent. */
export interface Lender {
  /** It cannot go on until its oldest messages are finished. */
  readonly isHeldUp: boolean;
}

/**
 * Tells a source when its messages are safely handled. A message that carries a receipt has one hold on it. Whoever
 * has that message releases the hold once it is delivered, stored, or dropped for good and counted.
 */
export class Receipt {
  /** The daemon's hook, to learn when a stopped input may be closed. */
  afterSettling: (() => void) | undefined = undefined;
  /** Set it to hear of each message of the batch by itself, before `settled` is called for all. */
  eachSettled: Settled | undefined = undefined;
  private holds = 1;
  private abandoned = false;

  constructor(
    readonly level: ReceiptLevel,
    private readonly settled: Settled,
    /** Passed to `settled`, so that many receipts can share one function. */
    private readonly index = 0,
    readonly lender: Lender | undefined = undefined,
  ) {}

  hold(): this {
    this.holds++;
    return this;
  }

  /** Gives each message of the batch its hold. With `apart`, each gets a receipt of its own if the source asks. */
  attachTo(messages: readonly { receipt: Receipt | undefined }[], apart: boolean): void {
    const each = apart ? this.eachSettled : undefined;
    const settled: Settled = (safe, index) => {
      each?.(safe, index);
      this.release(safe);
    };
    this.holds += messages.length;
    let index = 0;
    for (const message of messages) message.receipt = each ? new Receipt(this.level, settled, index++) : this;
  }

  /** Ends one hold. The creator's hold is ended by `submit`. */
  release(safe = true): void {
    this.abandoned ||= !safe;
    if (--this.holds > 0) return;
    this.settled(!this.abandoned, this.index);
    this.afterSettling?.();
  }
}

/** What the source of a batch can do and wants to know. */
export interface Terms {
  /** The source stops reading when told to, so a full buffer takes this batch anyway instead of dropping it. */
  readonly canWait?: boolean;
  readonly receipt?: Receipt | undefined;
}
