/**
 * The one place where messages wait in memory: in order, and counted in bytes against a share of the memory budget.
 *
 * Most messages leave within milliseconds, and stay the objects that they are. Those that wait longer, or behind many
 * others, are packed into flat bytes, which also frees the batch of text that they were cut from.
 */

import type { Message } from "../message/message.js";
import { Packed } from "../message/packing.js";
import type { Receipt } from "../message/receipt.js";
import type { MemoryShare } from "../system/memory-budget.js";
import { isPlaceholder } from "./placeholder.js";

/** As a string, a larger chunk would be a large object to V8, with pages of its own. */
const CHUNK_BYTES = 96 * 1024;
/** What a packed message has beside its raw text: a frame, times, origin, host name and tag. */
const MESSAGE_BYTES = 100;
/** What a chunk and its holder take on the heap. It bounds the number of dynamic files that can have a backlog. */
const CHUNK_OVERHEAD_BYTES = 1024;
/** A timer with this interval packs each chunk that it finds unpacked twice in a row. */
const PACK_INTERVAL_MS = 100;
/** Messages are packed at once when one buffer has more bytes than this, which is a few large batches. */
const MAX_UNPACKED_BYTES = 4 << 20;
/** They are also packed at once when all buffers together have more unpacked messages than this. */
const MAX_UNPACKED_IN_ALL = 65_536;

/** Anything that has a message's receipt: the message, or what stands for it when it is packed. */
export type Tracked = { receipt: Receipt | undefined; readonly fallback: object | undefined };

interface Chunk {
  content: Message[] | Packed;
  bytes: number;
  isOld: boolean;
}

const withUnpacked = new Set<MessageBuffer>();
let unpackedCount = 0;
let packer: NodeJS.Timeout | undefined;

function packOld(): void {
  for (const buffer of withUnpacked) buffer.pack(false);
  if (withUnpacked.size > 0) return;
  clearInterval(packer);
  packer = undefined;
}

/** Packs all buffers if together they hold too many objects. Call it between two batches. */
export function packIfCrowded(): void {
  if (unpackedCount > MAX_UNPACKED_IN_ALL) for (const buffer of withUnpacked) buffer.pack(true);
}

function countOf({ content }: Chunk): number {
  return content instanceof Packed ? content.count : content.length;
}

function trackedOf({ content }: Chunk): Iterable<Tracked> {
  return content instanceof Packed ? content.attachments.values() : content;
}

export class MessageBuffer {
  count = 0;
  bytes = 0;
  /** Its messages are on their way to a spool, so each chunk is packed when it is full. */
  packsEarly = false;
  private chunks: Chunk[] = [];

  constructor(private share: MemoryShare) {}

  /**
   * The message is the buffer's from now on, with the hold on its receipt. For a placeholder, `textBytes` is the length
   * of the message that it replaces.
   */
  add(message: Message, textBytes = message.raw.length): void {
    let last = this.chunks[this.chunks.length - 1];
    if (last === undefined || last.bytes >= CHUNK_BYTES || last.content instanceof Packed)
      last = this.addChunk(!isPlaceholder(message));
    (last.content as Message[]).push(message);
    this.count++;
    unpackedCount++;
    this.resize(last, last.bytes + MESSAGE_BYTES + textBytes);
  }

  /** Puts messages back in front. */
  unshift(messages: readonly Message[]): void {
    const later = this.chunks;
    this.chunks = [];
    for (const message of messages) this.add(message);
    this.chunks = this.chunks.concat(later);
  }

  /** Moves all messages of another buffer to the end of this one, or to its front. */
  takeAllOf(other: MessageBuffer, where: "end" | "front" = "end"): void {
    if (where === "front") this.chunks = other.chunks.concat(this.chunks);
    else for (const chunk of other.chunks) this.chunks.push(chunk);
    this.count += other.count;
    this.bytes += other.bytes;
    this.share.add(other.bytes);
    other.share.add(-other.bytes);
    [other.chunks, other.count, other.bytes] = [[], 0, 0];
    this.planPacking();
  }

  /** Moves all messages into new buffers, one for each key, and keeps their order. */
  splitBy<Key>(keyOf: (message: Message) => Key, share: MemoryShare): Map<Key, MessageBuffer> {
    const parts = new Map<Key, MessageBuffer>();
    for (let [oldest] = this.chunks; oldest; [oldest] = this.chunks) {
      for (const message of this.take(countOf(oldest))) {
        const key = keyOf(message);
        const part = parts.get(key) ?? new MessageBuffer(share);
        parts.set(key, part);
        part.add(message);
      }
    }
    return parts;
  }

  countAgainst(share: MemoryShare): void {
    this.share.add(-this.bytes);
    this.share = share;
    share.add(this.bytes);
  }

  /** Shows messages from a place on, and keeps them. They are valid until the next await. */
  peek(from: number, max: number): Message[] {
    const found: Message[] = [];
    let skip = from;
    for (const chunk of this.chunks) {
      if (found.length >= max) break;
      const count = countOf(chunk);
      if (skip < count) {
        const messages = this.unpack(chunk);
        for (let index = skip; index < count && found.length < max; index++) found.push(messages[index] as Message);
      }
      skip = Math.max(0, skip - count);
    }
    return found;
  }

  /** Removes the oldest messages. The holds on their receipts pass to the caller. */
  take(max: number): Message[] {
    const taken = this.peek(0, max);
    this.removeOldest(taken.length);
    return taken;
  }

  /** Removes the oldest messages, and releases their receipts. */
  drop(count: number, safe = true): void {
    for (const tracked of this.removeOldest(count)) for (const { receipt } of tracked) receipt?.release(safe);
  }

  has(chosen: (message: Tracked) => boolean): boolean {
    return this.find(chosen) !== undefined;
  }

  /**
   * Removes the chosen messages of the oldest chunk that has any. Only a message with a receipt or a fallback can be
   * chosen.
   */
  takeChosen(chosen: (message: Tracked) => boolean): Message[] {
    const chunk = this.find(chosen);
    if (!chunk) return [];
    const messages = this.unpack(chunk);
    const kept = messages.filter((message) => !chosen(message));
    this.shrink(chunk, kept);
    return messages.filter(chosen);
  }

  /** Releases the receipts of the chosen messages, though they stay. */
  releaseReceipts(chosen: (message: Tracked) => boolean): void {
    for (const chunk of [...this.chunks]) {
      for (const tracked of trackedOf(chunk)) {
        const { receipt } = tracked;
        if (!receipt || !chosen(tracked)) continue;
        tracked.receipt = undefined;
        receipt.release();
      }
    }
  }

  /** Gives the oldest messages as packed records, about that many bytes of them. They are valid until the next await. */
  packOldest(maxBytes: number): Buffer[] {
    const { chunks } = this;
    let count = 0;
    for (let bytes = 0; count < chunks.length && bytes < maxBytes; count++) {
      const chunk = chunks[count] as Chunk;
      if (!(chunk.content instanceof Packed)) count = this.packAt(count);
      bytes += chunk.bytes;
    }
    return chunks.slice(0, count).map(({ content }) => (content as Packed).data);
  }

  /** Packs the chunks that have waited since the last call, or all. */
  pack(all: boolean): void {
    let isPacked = true;
    for (let index = 0; index < this.chunks.length; index++) {
      const chunk = this.chunks[index] as Chunk;
      if (chunk.content instanceof Packed) continue;
      if (all || chunk.isOld) index = this.packAt(index);
      else [chunk.isOld, isPacked] = [true, false];
    }
    if (isPacked) withUnpacked.delete(this);
  }

  private find(chosen: (message: Tracked) => boolean): Chunk | undefined {
    return this.chunks.find((chunk) => {
      for (const tracked of trackedOf(chunk)) if (chosen(tracked)) return true;
      return false;
    });
  }

  private removeOldest(count: number): Iterable<Tracked>[] {
    const removed: Iterable<Tracked>[] = [];
    for (let left = count; left > 0; ) {
      const chunk = this.chunks[0] as Chunk;
      const size = countOf(chunk);
      removed.push(left >= size ? trackedOf(chunk) : this.unpack(chunk).slice(0, left));
      this.shrink(chunk, left >= size ? [] : this.unpack(chunk).slice(left));
      left -= size;
    }
    return removed;
  }

  private shrink(chunk: Chunk, kept: Message[]): void {
    const before = countOf(chunk);
    this.count -= before - kept.length;
    if (chunk.content instanceof Packed) chunk.content.free();
    else unpackedCount -= before - kept.length;
    chunk.content = kept;
    const own = Math.ceil(((chunk.bytes - CHUNK_OVERHEAD_BYTES) * kept.length) / before);
    this.resize(chunk, kept.length > 0 ? CHUNK_OVERHEAD_BYTES + own : 0);
    if (kept.length === 0) this.chunks.splice(this.chunks.indexOf(chunk), 1);
  }

  private addChunk(isWorthPacking: boolean): Chunk {
    const packs = isWorthPacking && (this.packsEarly || this.bytes > MAX_UNPACKED_BYTES);
    if (packs && Array.isArray(this.chunks.at(-1)?.content)) this.packAt(this.chunks.length - 1);
    const chunk: Chunk = { content: [], bytes: 0, isOld: false };
    this.chunks.push(chunk);
    this.resize(chunk, CHUNK_OVERHEAD_BYTES);
    this.planPacking();
    return chunk;
  }

  /** Returns the place of the packed chunk, which may have joined the one before it. */
  private packAt(index: number): number {
    const chunk = this.chunks[index] as Chunk;
    const messages = chunk.content as Message[];
    const earlier = this.chunks[index - 1];
    const joins = earlier?.content instanceof Packed && earlier.bytes + chunk.bytes <= CHUNK_BYTES;
    chunk.content = Packed.of(messages, joins ? (earlier.content as Packed) : undefined);
    unpackedCount -= messages.length;
    // A placeholder counts for text that its file still holds, and packing frees none of that.
    const hasPlaceholders = messages.some(isPlaceholder);
    const leastBytes = hasPlaceholders ? chunk.bytes + (joins ? earlier.bytes : 0) : 0;
    this.resize(chunk, Math.max(leastBytes, CHUNK_OVERHEAD_BYTES + chunk.content.bytes));
    if (!joins) return index;
    this.resize(earlier, 0);
    this.chunks.splice(index - 1, 1);
    return index - 1;
  }

  private unpack(chunk: Chunk): Message[] {
    if (chunk.content instanceof Packed) {
      chunk.content = chunk.content.unpack();
      unpackedCount += chunk.content.length;
      this.planPacking();
    }
    chunk.isOld = false;
    return chunk.content;
  }

  private planPacking(): void {
    withUnpacked.add(this);
    packer ??= setInterval(packOld, PACK_INTERVAL_MS).unref();
  }

  private resize(chunk: Chunk, bytes: number): void {
    this.share.add(bytes - chunk.bytes);
    this.bytes += bytes - chunk.bytes;
    chunk.bytes = bytes;
  }
}
