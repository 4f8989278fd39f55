/** The one budget for waiting messages. They lie outside V8's heap, but what tracks them does not, so it bounds both. */
import { totalmem } from "node:os";

export const MIB = 2 ** 20;
/** Sources that can wait stop at this part of a limit, which leaves the rest to those that cannot. */
export const NEARLY = 0.9;
const ROOM_AGAIN = 0.97;

interface Budget {
  add(bytes: number): void;
  /** Whether that part of it is used. */
  isFull(part: number): boolean;
}

/** A third of the memory that the process may have, but no more than half of V8's heap limit. */
function daemonLimit(): number {
  const { heap_size_limit: heap } = process.getBuiltinModule("node:v8").getHeapStatistics();
  return Math.min(heap / 2, Math.min(process.constrainedMemory() || Number.POSITIVE_INFINITY, totalmem()) / 3);
}

class DaemonBudget implements Budget {
  private bytes = 0;
  /** Found when a share first passes its floor, which spares the start that work. */
  private limit: number | undefined = undefined;

  add(bytes: number): void {
    this.bytes += bytes;
  }

  isFull(part: number): boolean {
    this.limit ??= daemonLimit();
    return this.bytes >= this.limit * part;
  }
}

const DAEMON = new DaemonBudget();

/** A part of a budget. Below its floor it is never full for what others hold, so they cannot starve it. */
export class MemoryShare implements Budget {
  bytes = 0;
  private wasFull = false;

  constructor(
    public limit: number,
    private readonly floor = MIB,
    private readonly whole: Budget = DAEMON,
  ) {}

  add(bytes: number): void {
    this.bytes += bytes;
    this.whole.add(bytes);
  }

  /** Once full, it stays so until it has made real room. A loss is then one gap, and not a scatter of them. */
  refusesMore(): boolean {
    this.wasFull = this.isFull(this.wasFull ? ROOM_AGAIN : 1);
    return this.wasFull;
  }

  isFull(part: number): boolean {
    return this.bytes >= this.limit * part || (this.bytes >= this.floor && this.whole.isFull(part));
  }
}
