/** A message's shard picks its dynamic file. */
const SHARDS = 8;
export const SICK_SHARD = 3;
/** The message in the middle of the load. */
export const REJECTED_ID = "rejected";

const TICK_MS = 10;
const TICKS_A_TRICKLE = 4;
const SMALL_BYTES = 60;
/** A burst is more than a case's memory queue holds. A flood, at 90 MB, is more than any buffer's default. */
const LOADS = {
  burst: { count: 1500, bytes: SMALL_BYTES, atOnce: 25 },
  flood: { count: 3000, bytes: 30_000, atOnce: 10 },
};

/** Sends numbered messages, a trickle unless a load is due, and remembers them. */
export class Traffic {
  /** By id: { id, source, shard }, and later `beforeRestart`, and for RELP `isConfirmed` and `isResent`. */
  messages = new Map();
  /** How many messages of the load have yet to be sent. */
  due = 0;
  #load;
  #count = 0;
  #ticks = 0;
  #timer;

  constructor({ source, load }, sender) {
    this.source = source;
    this.sender = sender;
    this.#load = LOADS[load];
  }

  start() {
    this.sender.connect();
    this.#timer = setInterval(() => this.#tick(), TICK_MS);
  }

  stop() {
    clearInterval(this.#timer);
  }

  startLoad() {
    this.due = this.#load.count;
  }

  /** Returns the message, if the sender took it. The id comes last, so that a message that is cut does not count. */
  send(sender, source, id, bytes = SMALL_BYTES) {
    const message = { id, source, shard: this.messages.size % SHARDS };
    if (!sender.send(`${"x".repeat(bytes)}#${message.shard}#${id};`, message)) return undefined;
    this.messages.set(id, message);
    return message;
  }

  #tick() {
    if (this.due === 0 && this.#ticks++ % TICKS_A_TRICKLE !== 0) return;
    for (let left = Math.min(this.due, this.#load.atOnce) || 1; left > 0; left--) {
      const id = this.due === this.#load.count / 2 ? REJECTED_ID : `m${this.#count}`;
      if (!this.send(this.sender, this.source, id, this.due > 0 ? this.#load.bytes : SMALL_BYTES)) return;
      this.#count++;
      if (this.due > 0) this.due--;
    }
  }
}
