/**
 * Where rsyslog blocks the sender at a full queue for `queue.timeoutEnqueue`, the messages wait here instead.
 * They stay for as long as the queue keeps making room, and are dropped once it has made none for that time.
 * Those of a source that can wait only stand in line here to keep the order, and are never dropped for it.
 */
import type { Message } from "../message/message.js";
import type { Receipt, Terms } from "../message/receipt.js";
import { MAX_TIMER_MS, monotonicMs } from "../support/timing.js";
import { Deque } from "./deque.js";
import { compact, LOOSE_PUSHES, weigh } from "./footprint.js";
import type { Parcel } from "./queue.js";

/** Parties that arrived close together time out together. */
const MIN_TIMER_MS = 50;
const PARTY_BYTES = 256;

interface Party {
  readonly messages: readonly Message[];
  /** How many of them have gone into the queue. */
  admitted: number;
  bytes: number;
  readonly terms: Terms;
  readonly arrivedMs: number;
}

export class WaitingRoom {
  count = 0;
  bytes = 0;
  private readonly parties = new Deque<Party>();
  private movedMs = 0;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly waitMs: number,
    private readonly timedOut: (parcel: Parcel) => void,
  ) {}

  /** Takes as many of the messages as fit in that many bytes, and returns their number. */
  enter(messages: readonly Message[], { canWait, receipt }: Terms, freeBytes: number): number {
    if (this.waitMs === 0) return 0;
    let [count, bytes] = [0, PARTY_BYTES];
    while (count < messages.length && (canWait || bytes < freeBytes)) bytes += weigh(messages[count++] as Message);
    if (count === 0) return 0;
    const taken = messages.slice(0, count);
    if (this.parties.length >= LOOSE_PUSHES) for (const message of taken) compact(message);
    const terms = { canWait, receipt: receipt?.hold() };
    this.parties.push({ messages: taken, admitted: 0, bytes, terms, arrivedMs: monotonicMs() });
    this.count += count;
    this.bytes += bytes;
    this.timer ??= this.checkIn(this.waitMs);
    return count;
  }

  /** Offers the messages in order. `admit` takes some from an index on, and returns the index at which it stopped. */
  offer(admit: (messages: readonly Message[], from: number, receipt: Receipt | undefined) => number): void {
    for (let party = this.parties.at(0); party; party = this.parties.at(0)) {
      const stopped = admit(party.messages, party.admitted, party.terms.receipt);
      if (stopped === party.admitted) return;
      const share = Math.floor((party.bytes * (stopped - party.admitted)) / (party.messages.length - party.admitted));
      this.movedMs = monotonicMs();
      this.count -= stopped - party.admitted;
      this.bytes -= share;
      party.bytes -= share;
      party.admitted = stopped;
      if (stopped < party.messages.length) return;
      this.parties.drop(1);
      party.terms.receipt?.release();
    }
  }

  /** Empties the room. */
  surrender(): Parcel[] {
    clearTimeout(this.timer);
    this.timer = undefined;
    const parcels = this.parties.slice(0, this.parties.length).map((party) => this.removeFirst(party));
    return parcels.map(({ messages, terms }) => ({ messages, terms: { ...terms, canWait: true } }));
  }

  private removeFirst(party: Party): Parcel {
    this.parties.drop(1);
    this.count -= party.messages.length - party.admitted;
    this.bytes -= party.bytes;
    return { messages: party.messages.slice(party.admitted), terms: party.terms };
  }

  private checkIn(ms: number): NodeJS.Timeout {
    return setTimeout(() => this.expire(), Math.min(ms, MAX_TIMER_MS)).unref();
  }

  private expire(): void {
    for (let party = this.parties.at(0); party; party = this.parties.at(0)) {
      const leftMs = Math.max(party.arrivedMs, this.movedMs) + this.waitMs - monotonicMs();
      if (leftMs > 0) {
        this.timer = this.checkIn(Math.max(leftMs, MIN_TIMER_MS));
        return;
      }
      this.timedOut(this.removeFirst(party));
    }
    this.timer = undefined;
  }
}
