/** Messages as flat bytes outside V8's heap, in the spool's encoding, from which any template can be served later. */
import type { JsonObject } from "../message/json.js";
import type { FallbackLink, Message } from "../message/message.js";
import type { Receipt } from "../message/receipt.js";
import { Decoder } from "./decoding.js";
import { Encoder } from "./encoding.js";

/** About what one Attachments takes on the heap. */
const ATTACHMENTS_BYTES = 96;

/** What a message carries that cannot become bytes. */
interface Attachments {
  receipt: Receipt | undefined;
  readonly attested: JsonObject | undefined;
  /** The fallback's own version of the message is the next record. */
  readonly fallback: (Omit<FallbackLink, "message"> & { next: Attachments | undefined }) | undefined;
}

export class Packed {
  private constructor(
    private readonly data: Buffer,
    readonly count: number,
    /** By message. Most have none. */
    readonly attachments: ReadonlyMap<number, Attachments>,
  ) {}

  /** `before` is joined in front, so that a trickle of messages does not leave thousands of tiny buffers. */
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
    for (const message of messages) {
      const attached = pack(message);
      if (attached) attachments.set(count, attached);
      count++;
    }
    const data = Buffer.allocUnsafeSlow((before?.data.length ?? 0) + text.length);
    data.write(text, before?.data.copy(data) ?? 0, "latin1");
    return new Packed(data, count, attachments);
  }

  get bytes(): number {
    return this.data.length + this.attachments.size * ATTACHMENTS_BYTES;
  }

  unpack(): Message[] {
    const decoder = new Decoder(this.data);
    const unpack = (attached: Attachments | undefined): Message => {
      const message = decoder.next();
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
    for (let index = 0; index < this.count; index++) messages.push(unpack(this.attachments.get(index)));
    return messages;
  }
}
