import { Receipt } from "../../message/receipt.js";

interface Pending<Position> {
  position: Position;
  before: Pending<Position> | undefined;
  after: Pending<Position> | undefined;
}

/** The position in a source up to which everything is delivered or on disk, though batches settle in any order. */
export class Checkpoint<Position> {
  private newest: Pending<Position> | undefined = undefined;
  private stopping = false;

  constructor(
    public position: Position,
    private readonly onAdvance: () => void,
  ) {}

  /** Whether no batch is still on its way. */
  get settled(): boolean {
    return this.newest === undefined;
  }

  /** The receipt for a batch that ends at `position`. */
  expect(position: Position): Receipt {
    const batch: Pending<Position> = { position, before: this.newest, after: undefined };
    if (this.newest) this.newest.after = batch;
    this.newest = batch;
    return new Receipt("durable", (safe) => {
      // What is given up at exit is read again at the next start. A loss before that is counted where it happens,
      // and must not pin the checkpoint for good.
      if (safe || !this.stopping) this.settle(batch);
    });
  }

  stop(): void {
    this.stopping = true;
  }

  /** A batch that settles early is merged into the one before it, so one stuck batch costs no memory. */
  private settle({ position, before, after }: Pending<Position>): void {
    if (after) after.before = before;
    else this.newest = before;
    if (before) {
      before.after = after;
      before.position = position;
    } else {
      this.position = position;
      this.onAdvance();
    }
  }
}
