import { Receipt } from "../../message/receipt.js";

interface Pending<Position> {
  position: Position;
  before: Pending<Position> | undefined;
  after: Pending<Position> | undefined;
}

/** The position in a source up to which everything is delivered or on disk, though batches settle in any order. */
export class Checkpoint<Position> {
  private newest: Pending<Position> | undefined = undefined;

  constructor(
    public position: Position,
    /** A reload hands the checkpoint to the new input, with the batches that are still on their way. */
    public onAdvance: () => void,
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
      // A batch is given up only at exit, and is read again at the next start.
      if (safe) this.settle(batch);
    });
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
