import { Decoder } from "../../message/decoding.js";
import type { Message } from "../../message/message.js";
import { unlessMissing } from "../../system/file-calls.js";
import { Scanner, type Segment, type Visitor } from "./segment.js";

/** Bounds a batch, and so the memory in which any backlog drains, to some MiB. */
const MAX_WINDOWS_A_BATCH = 32;
/** Of one stretch of damage, this much is kept in the damage file. */
const MAX_DAMAGE_BYTES = 2 ** 20;

export interface Readable {
  /** Oldest first. Each holds the records up to the next one's first. */
  readonly segments: readonly Segment[];
  readonly end: number;
  keepDamage(bytes: Buffer): Promise<void>;
}

/** Reads records in order. Their sequence numbers tell exactly how many a stretch of damage has cost. */
export class SpoolReader {
  /** Messages, and between them the numbers of records that are lost. */
  private ready: (Message | number)[] = [];
  /** The sequence numbers at which `ready` begins and ends. */
  private start = 0;
  private end = 0;
  private scanner: Scanner | undefined = undefined;
  /** The bytes since the last whole record, which matter only if a record turns out to be missing. */
  private suspect: Buffer[] = [];
  private suspectBytes = 0;
  private damaged: Buffer[] = [];

  constructor(private readonly spool: Readable) {}

  /** Gives at most `max` messages from a sequence number on, or else the number of records that are lost there. */
  async read(from: number, max: number): Promise<Message[] | number> {
    if (from !== this.start) this.seek(from);
    for (let windows = 0; this.end < from + max && (this.end === from || windows < MAX_WINDOWS_A_BATCH); windows++) {
      await this.readWindow();
    }
    if (this.damaged.length > 0) await this.spool.keepDamage(Buffer.concat(this.damaged.splice(0)));
    const { ready } = this;
    const [first] = ready;
    if (typeof first === "number") {
      const lost = Math.min(first, max);
      ready.splice(0, 1, ...(first > lost ? [first - lost] : []));
      this.start += lost;
      return lost;
    }
    let count = 1;
    while (count < max && typeof ready[count] === "object") count++;
    this.start += count;
    return ready.splice(0, count) as Message[];
  }

  /** Closes the file, if it is that segment's or none is named. An open file would keep its space. */
  closeFile(segment = this.scanner?.segment): void {
    if (this.scanner?.segment !== segment) return;
    this.scanner?.close();
    this.scanner = undefined;
    this.clearSuspect();
  }

  private seek(sequence: number): void {
    if (sequence < this.end) this.closeFile();
    this.ready = [];
    this.start = sequence;
    this.end = sequence;
  }

  private async readWindow(): Promise<void> {
    const { segments } = this.spool;
    const following = segments.findIndex((each) => each.first > this.end);
    const segment = following < 0 ? segments.at(-1) : segments[following - 1];
    const limit = segments[following]?.first ?? this.spool.end;
    if (!segment || this.scanner?.segment !== segment) {
      this.closeFile();
      this.scanner = segment && (await Scanner.open(segment).catch(unlessMissing));
      if (this.scanner) return;
    }
    if (!this.scanner || this.scanner.atEnd) return this.loseUpTo(limit);
    try {
      await this.scanner.scan(this.visitor(limit));
    } catch (error) {
      this.closeFile();
      throw error;
    }
  }

  private visitor(limit: number): Visitor {
    let decoder: Decoder | undefined;
    return {
      record: (sequence, buffer, start) => {
        // A record past the limit was left by a failed write, and the next segment has it again.
        if (sequence >= limit) return;
        if (sequence > this.end) this.loseUpTo(sequence);
        if (this.suspectBytes > 0) this.clearSuspect();
        if (sequence < this.end) return;
        decoder ??= new Decoder(buffer);
        this.ready.push(decoder.message(start));
        this.end++;
      },
      damage: (bytes) => {
        if (this.suspectBytes < MAX_DAMAGE_BYTES) this.suspect.push(Buffer.from(bytes));
        this.suspectBytes += bytes.length;
      },
    };
  }

  private loseUpTo(sequence: number): void {
    this.ready.push(sequence - this.end);
    this.end = sequence;
    this.damaged = this.damaged.concat(this.suspect);
    this.clearSuspect();
  }

  private clearSuspect(): void {
    this.suspect = [];
    this.suspectBytes = 0;
  }
}
