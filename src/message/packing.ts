/** Messages as flat bytes outside V8's heap. They are laid out as a spool's records, whose frames say only the length. */

import { Decoder } from "./decoding.js";
import { Encoder } from "./encoding.js";
import type { JsonObject } from "./json.js";
import type { FallbackLink, Message } from "./message.js";
import type { Receipt } from "./receipt.js";

export const FRAME_BYTES = 18;
/** Where the frame has the length of the body. */
export const LENGTH_AT = 8;
const EMPTY_FRAME = Buffer.alloc(FRAME_BYTES).toString("latin1");
/** Full chunks reuse their memory. Left to the garbage collector, a moving backlog would set off a full run ten times a second. */
const SLAB_BYTES = 112 * 1024;
const MAX_SPARE_SLABS = 32;
const spareSlabs: Buffer[] = [];
/** About what one Attachments takes on the heap. */
const ATTACHMENTS_BYTES = 96;

/** What a message carries that cannot become bytes. */
interface Attachments {
  receipt: Receipt | undefined;
  readonly attested: JsonObject | undefined;
  /** The fallback's own version of the message follows in the same body. */
  readonly fallback: (Omit<FallbackLink, "message"> & { next: Attachments | undefined }) | undefined;
}

export class Packed {
  private constructor(
    readonly data: Buffer,
    readonly count: number,
    /** By message. Most have none. */
    readonly attachments: ReadonlyMap<number, Attachments>,
  ) {}

  /** `before` is joined in front and freed, so that a trickle of messages does not leave thousands of tiny buffers. */
  static of(messages: readonly Message[], before?: Packed): Packed {
    const encoder = new Encoder();
    let text = "";
    const pack = (message: Message): Attachments | undefined => {
      const { receipt, attested, fallback } = message;
      text += encoder.body(message);
      if (!receipt && !attested && !fallback) return undefined;
      const link = fallback && { action: fallback.action, admitted: fallback.admitted, next: pack(fallback.message) };
      return { receipt, attested, fallback: link };
    };
    const attachments = new Map(before?.attachments);
    let count = before?.count ?? 0;
    const starts: number[] = [];
    for (const message of messages) {
      starts.push(text.length);
      text += EMPTY_FRAME;
      const attached = pack(message);
      if (attached) attachments.set(count, attached);
      count++;
    }
    const length = (before?.data.length ?? 0) + text.length;
    const fitsSlab = length <= SLAB_BYTES && length > SLAB_BYTES / 2;
    const memory = fitsSlab ? (spareSlabs.pop() ?? Buffer.allocUnsafeSlow(SLAB_BYTES)) : Buffer.allocUnsafeSlow(length);
    const data = memory.subarray(0, length);
    const offset = before?.data.copy(data) ?? 0;
    before?.free();
    data.write(text, offset, "latin1");
    for (const [index, start] of starts.entries()) {
      data.writeUInt32LE((starts[index + 1] ?? text.length) - start - FRAME_BYTES, offset + start + LENGTH_AT);
    }
    return new Packed(data, count, attachments);
  }

  get bytes(): number {
    return this.data.length + this.attachments.size * ATTACHMENTS_BYTES;
  }

  /** `data` must not be used afterwards. */
  free(): void {
    const { buffer } = this.data;
    if (buffer.byteLength === SLAB_BYTES && spareSlabs.length < MAX_SPARE_SLABS) spareSlabs.push(Buffer.from(buffer));
  }

  /** Also frees the packed bytes, so call it once. */
  unpack(): Message[] {
    const decoder = new Decoder(this.data);
    const unpack = (attached: Attachments | undefined, gap = 0): Message => {
      const message = decoder.next(gap);
      if (!attached) return message;
      const { receipt, attested, fallback } = attached;
      message.receipt = receipt;
      message.attested = attested;
      message.fallback = fallback && {
        action: fallback.action,
        admitted: fallback.admitted,
        message: unpack(fallback.next),
      };
      return message;
    };
    const messages: Message[] = [];
    for (let index = 0; index < this.count; index++) messages.push(unpack(this.attachments.get(index), FRAME_BYTES));
    this.free();
    return messages;
  }
}
