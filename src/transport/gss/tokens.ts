/**
 * rsyslog's syslog over GSS-API is a series of tokens, each led by its length in four bytes. The first ones are the
 * handshake. The client's later ones wrap pieces of an ordinary TCP syslog stream, and get no answer.
 *
 * rsyslog 8.2608 writes a length big-endian, and 8.2302 little-endian. Neither understands the other.
 */
import { PartialFrame } from "../../framing/partial-frame.js";
import { asBytes, type Bytes, EMPTY, toBuffer } from "../../message/bytes.js";

export type ByteOrder = "big-endian" | "little-endian";

export const LENGTH_BYTES = 4;
/**
 * Active Directory makes no larger token. With this limit two bytes of the length are always zero, which shows the byte
 * order.
 */
export const MAX_HANDSHAKE_TOKEN_BYTES = 0xffff;

export class TokenError extends Error {}

/** By the first four bytes of a connection. Undefined if they are no length of a handshake token, as text never is. */
export function byteOrderOf(start: Bytes): ByteOrder | undefined {
  if (start.startsWith("\0\0")) return "big-endian";
  return start.startsWith("\0\0", 2) ? "little-endian" : undefined;
}

export function withLength(token: Buffer, order: ByteOrder): Buffer {
  const length = Buffer.allocUnsafe(LENGTH_BYTES);
  length.writeUInt32BE(token.length);
  return Buffer.concat([order === "big-endian" ? length : length.reverse(), token]);
}

/** Gives tokens when it is asked, as each one of the handshake takes a while and may change the limit for the next. */
export class TokenReader {
  private readonly partial = new PartialFrame();
  private unread = EMPTY;
  /** The length of the token whose start is in `partial`. */
  private length: number | undefined = undefined;

  constructor(private readonly order: ByteOrder) {}

  get heldBytes(): number {
    return this.unread.length + (this.length === undefined ? 0 : LENGTH_BYTES) + this.partial.length;
  }

  push(chunk: Bytes): void {
    this.unread = asBytes(this.unread + chunk);
  }

  /** Undefined if the next token is not whole yet. Throws TokenError if it cannot be one. */
  next(maxBytes: number): Bytes | undefined {
    if (this.length === undefined) {
      const field = this.take(LENGTH_BYTES);
      if (field === undefined) return undefined;
      const length = this.order === "big-endian" ? toBuffer(field).readUInt32BE() : toBuffer(field).readUInt32LE();
      if (length === 0 || length > maxBytes) throw new TokenError(`it announced a token of ${length} bytes`);
      this.length = length;
    }
    const token = this.take(this.length);
    if (token !== undefined) this.length = undefined;
    return token;
  }

  private take(length: number): Bytes | undefined {
    const { unread, partial } = this;
    const missing = length - partial.length;
    this.unread = unread.slice(missing);
    if (unread.length >= missing) return partial.take(unread.slice(0, missing));
    partial.append(unread);
    return undefined;
  }
}
