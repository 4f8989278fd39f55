import type { Bytes } from "../../message/bytes.js";

export interface Kept {
  readonly id: number;
  readonly json: Bytes;
}

const MAX_BYTES = 16 << 20;

/** The newest entries, by rising id. Every browser reads from here at its own pace, so none has a backlog of its own. */
export class History {
  private entries: Kept[] = [];
  private bytes = 0;

  /** Forgets the oldest beyond `capacity`. */
  append(entries: readonly Kept[], capacity: number): void {
    for (const { id, json } of entries) {
      this.entries.push({ id, json });
      this.bytes += json.length;
    }
    let surplus = 0;
    while (this.entries.length - surplus > capacity || this.bytes > MAX_BYTES) {
      this.bytes -= (this.entries[surplus++] as Kept).json.length;
    }
    if (surplus > 0) this.entries.splice(0, surplus);
  }

  /** The id after which the last `count` entries come. */
  idBefore(count: number): number {
    return this.entries[this.entries.length - count - 1]?.id ?? 0;
  }

  /** The entries that follow an id, up to the first that passes `maxBytes`. */
  after(id: number, maxBytes: number): Kept[] {
    const { entries } = this;
    let [start, end] = [0, entries.length];
    while (start < end) {
      const middle = (start + end) >>> 1;
      if ((entries[middle] as Kept).id <= id) start = middle + 1;
      else end = middle;
    }
    for (let bytes = 0; end < entries.length && bytes < maxBytes; end++) bytes += (entries[end] as Kept).json.length;
    return entries.slice(start, end);
  }
}
