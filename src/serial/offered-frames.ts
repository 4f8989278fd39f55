/**
 * Reads the sender's side of a confirmed link, without I/O: ENQ, then STX, text, ETX and perhaps a check byte, which is
 * the XOR of the text and the ETX. When in doubt it calls a frame damaged, since a wrong ACK loses a record and a wrong
 * NAK only has it sent again.
 */
import { asBytes, type Bytes } from "../message/bytes.js";

const [STX, ETX, EOT, ENQ, ACK, LF, CR, NAK] = [2, 3, 4, 5, 6, 10, 13, 21];
/** More than this is handed over before its check byte has come. */
const MAX_HELD_BYTES = 65_536;

export interface FrameEvents {
  enquiry(): void;
  frame(text: Bytes): void;
  /** `senderWaits` is false if the sender has given the frame up by itself. */
  damaged(cause: string, senderWaits: boolean): void;
  /** Text outside a frame, or the head of a very long one. */
  unconfirmed(text: Bytes): void;
}

export class OfferedFrames {
  /** "headless" is before the check byte of a frame whose STX was lost. */
  private state: "outside" | "text" | "check" | "headless" = "outside";
  private held = "";
  private sum = 0;
  private hasStalled = false;

  constructor(
    private readonly hasCheckByte: boolean,
    private readonly events: FrameEvents,
  ) {}

  get pending(): boolean {
    return this.state === "outside" ? this.held !== "" : !this.hasStalled;
  }

  /** `unmasked` is the chunk as it was sent, if part of it has been masked since. */
  push(chunk: Uint8Array, unmasked = chunk): void {
    for (let at = 0; at < chunk.length; at++) {
      const byte = unmasked[at] as number;
      if (this.hasStalled && (byte === ENQ || byte === STX) && !this.isRightCheck(byte)) this.end();
      this.hasStalled = false;
      if (this.state === "check" || this.state === "headless") this.finish(this.isRightCheck(byte));
      else if (this.state === "text") this.takeText(byte, chunk[at] as number);
      else this.takeOutside(byte, chunk[at] as number);
    }
  }

  /** The sender has paused. It may go on with its frame, or begin anew. */
  stall(): void {
    if (this.state === "outside") this.release();
    else this.hasStalled = true;
  }

  /** An unfinished frame was never confirmed, so its sender still has it. */
  end(): void {
    if (this.state === "outside") this.release();
    else this.refuse("it has no end", false);
  }

  private isRightCheck(byte: number): boolean {
    return this.state === "check" && byte === this.sum;
  }

  private takeOutside(byte: number, shown: number): void {
    if (byte === ETX) {
      this.state = "headless";
      if (!this.hasCheckByte) this.finish(false);
    } else if (byte === STX || byte === ENQ) {
      this.release();
      if (byte === STX) this.begin();
      else this.events.enquiry();
    } else if (byte !== EOT && byte !== ACK && byte !== NAK) {
      this.hold(shown);
      if (byte === CR || byte === LF) this.release();
    }
  }

  private takeText(byte: number, shown: number): void {
    this.sum ^= byte;
    if (byte === ETX) {
      this.state = "check";
      if (!this.hasCheckByte) this.finish(true);
    } else if (byte === STX) {
      this.refuse("it has no end", false);
      this.begin();
    } else if (byte === ENQ) {
      this.refuse("it has no end", true);
    } else {
      this.hold(shown);
    }
  }

  private begin(): void {
    this.state = "text";
    this.sum = 0;
  }

  private hold(byte: number): void {
    this.held += String.fromCharCode(byte);
    if (this.held.length >= MAX_HELD_BYTES) this.release();
  }

  private takeHeld(): Bytes {
    const { held } = this;
    this.held = "";
    return asBytes(held);
  }

  private release(): void {
    if (this.held !== "") this.events.unconfirmed(this.takeHeld());
  }

  private finish(isWhole: boolean): void {
    if (isWhole) {
      this.state = "outside";
      this.events.frame(this.takeHeld());
    } else {
      this.refuse(this.state === "headless" ? "it has no STX" : "its check byte is wrong", true);
    }
  }

  private refuse(cause: string, senderWaits: boolean): void {
    this.state = "outside";
    this.held = "";
    this.events.damaged(cause, senderWaits);
  }
}
