import type { Message } from "../message/message.js";
import type { Terms } from "../message/receipt.js";

/** Where rules send messages: an action, or the queue of a called ruleset. */
export interface Destination extends Predecessor {
  /** Takes over what it was offered since the last call. */
  endBatch(terms: Terms): void;
  /** Whether sources that can wait should. */
  readonly congested: boolean;
  whenClear(): Promise<void>;
  /** It is down, and the config never gave it a queue, so it has no right to hold up the others. */
  readonly expendable: boolean;
}

/** The action that the rules last ran, as a fallback sees it. */
export interface Predecessor {
  readonly suspended: boolean;
}

const NONE: readonly Destination[] = [];

/** The state of the one batch that is running through the rules. */
export class Flow {
  canWait = false;
  hasReceipt = false;
  previous: Predecessor | undefined = undefined;
  private touched: Destination[] = [];

  constructor(private readonly onError: (error: unknown) => void) {}

  /** A destination calls it for its first message of the batch. */
  touch(destination: Destination): void {
    this.touched.push(destination);
  }

  /** Returns the destinations that the source should wait for. */
  run(rules: (message: Message) => void, messages: readonly Message[], terms: Terms): readonly Destination[] {
    this.canWait = terms.canWait === true;
    this.hasReceipt = terms.receipt !== undefined;
    for (const message of messages) {
      this.previous = undefined;
      try {
        rules(message);
      } catch (error) {
        this.onError(error);
      }
    }
    return this.endBatch(terms);
  }

  private endBatch(terms: Terms): readonly Destination[] {
    // Ending a batch may start the next, as when a closed queue runs its ruleset at once.
    const touched = this.touched;
    this.touched = [];
    // A source that asks for a receipt would rather wait than lose anything.
    const mayShed = terms.receipt === undefined && touched.some((destination) => !destination.expendable);
    let congested = NONE;
    for (const destination of touched) {
      const sheds = mayShed && destination.expendable;
      destination.endBatch(sheds ? { canWait: false } : terms);
      if (!sheds && destination.congested) congested = [...congested, destination];
    }
    return congested;
  }
}

export async function whenAllClear(destinations: readonly Destination[]): Promise<void> {
  for (const destination of destinations) if (destination.congested) await destination.whenClear();
}
