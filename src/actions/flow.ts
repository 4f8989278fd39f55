import type { Message } from "../message/message.js";
import { packIfCrowded } from "../queues/buffer.js";
import type { WaitingAction } from "./waiting-action.js";
import type { SourceKind } from "./when-full.js";

const LARGE_BATCH = 64;

/** Where rules send messages: an action, or the queue of a ruleset. */
export interface Recipient {
  /** Called when the rules have offered it the last message of the batch. */
  endBatch(): void;
  /** Whether a source of that kind should stop reading for it. */
  holdsUp(source: SourceKind): boolean;
  whenClear(source: SourceKind): Promise<void>;
  readonly isDown: boolean;
  /** Whether a source that waits for it also keeps messages from an action that works. */
  readonly stopsOthers: boolean;
}

/** The state of the one batch that is running through the rules. */
export class Flow {
  source: SourceKind = "cannot-wait";
  /** Keeping one message of a large batch keeps the text of them all. */
  batchIsLarge = false;
  /** The action that the rules last ran for the running message, as a fallback sees it. */
  previous: Recipient | undefined = undefined;
  /** An action whose modifier waits sets it just before the rules pause. `PausingRuleset` reads and clears it. */
  waitsFor: WaitingAction | undefined = undefined;
  /**
   * A promise for each message that has paused and is not through its rules. A reload waits a while for these before it
   * closes the old actions.
   */
  readonly pauses = new Set<Promise<void>>();
  private touched: Recipient[] = [];

  constructor(private readonly onError: (error: unknown) => void) {}

  /** A recipient calls this on its first message of a batch, and then gets `endBatch`. */
  touch(recipient: Recipient): void {
    this.touched.push(recipient);
  }

  /** Gives the function to call when the message is through its rules. */
  notePause(): () => void {
    let end: () => void;
    const pause = new Promise<void>((resolve) => {
      end = resolve;
    });
    this.pauses.add(pause);
    return () => {
      this.pauses.delete(pause);
      end();
    };
  }

  /** Runs a batch through the rules, and releases its receipts. Returns the recipients that were offered a message. */
  run(rules: (message: Message) => void, messages: readonly Message[], source: SourceKind): readonly Recipient[] {
    this.source = source;
    this.batchIsLarge = messages.length >= LARGE_BATCH;
    for (const message of messages) {
      this.previous = undefined;
      try {
        rules(message);
      } catch (error) {
        this.onError(error);
      }
    }
    // Ending a batch may start the next, as when a closed queue runs its ruleset at once.
    const { touched } = this;
    this.touched = [];
    for (const recipient of touched) {
      this.source = source;
      recipient.endBatch();
    }
    for (const message of messages) {
      const { receipt } = message;
      if (receipt === undefined) continue;
      message.receipt = undefined;
      receipt.release();
    }
    packIfCrowded();
    return touched;
  }
}

export async function whenAllClear(recipients: readonly Recipient[], source: SourceKind): Promise<void> {
  for (const recipient of recipients) if (recipient.holdsUp(source)) await recipient.whenClear(source);
}
