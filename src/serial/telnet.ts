/**
 * Telnet (RFC 854) without I/O: it takes the commands out of a stream, and works out the answers to them. The result
 * does not depend on how the stream is split.
 */
import { asBytes, type Bytes, bytesOf } from "../message/bytes.js";

const [SE, BREAK, SB, WILL, WONT, DO, DONT, IAC] = [240, 243, 250, 251, 252, 253, 254, 255];
const [BINARY, ECHO, SUPPRESS_GO_AHEAD] = [0, 1, 3];
const [NUL, CR] = [0, 13];
/** A longer subnegotiation has lost its end, and must not swallow the records behind it. */
const MAX_SUBNEGOTIATION_BYTES = 256;

/** With "auto", a stream is Telnet if it opens with an option. */
export type TelnetMode = "auto" | "on" | "off";

export interface TelnetEvents {
  /** Takes what is to be sent to the peer. Without it, the filter only listens. */
  send?(bytes: Bytes): void;
  /** The peer has agreed to an option of ours, or refused it. */
  answered?(option: number, agreed: boolean): void;
  subnegotiation?(option: number, parameters: Buffer): void;
  receivedBreak?(): void;
}

/** The options of one direction. */
interface Side {
  readonly supported: Set<number>;
  readonly states: Map<number, "asked" | "on">;
  readonly yes: number;
  readonly no: number;
}

type State = "first" | "first-command" | "plain" | "data" | "command" | "option" | "sub" | "sub-command";

function command(...codes: number[]): Bytes {
  return asBytes(String.fromCharCode(IAC, ...codes));
}

function doubleIac(bytes: Bytes): Bytes {
  return asBytes(bytes.replaceAll("\xff", "\xff\xff"));
}

export const TELNET_BREAK = command(BREAK);

export function subnegotiation(option: number, parameters: readonly number[]): Bytes {
  return asBytes(command(SB, option) + doubleIac(bytesOf(Buffer.from(parameters))) + command(SE));
}

export class TelnetFilter {
  private state: State;
  private verb = 0;
  private sub: number[] = [];
  private afterCr = false;
  private readonly ours: Side = {
    supported: new Set([BINARY, SUPPRESS_GO_AHEAD]),
    states: new Map(),
    yes: WILL,
    no: WONT,
  };
  private readonly theirs: Side = {
    supported: new Set([BINARY, ECHO, SUPPRESS_GO_AHEAD]),
    states: new Map(),
    yes: DO,
    no: DONT,
  };

  constructor(
    mode: TelnetMode = "auto",
    private readonly events: TelnetEvents = {},
  ) {
    this.state = ({ auto: "first", on: "data", off: "plain" } as const)[mode];
  }

  get isTelnet(): boolean {
    return this.state !== "first" && this.state !== "first-command" && this.state !== "plain";
  }

  /** Asks for a line that carries all 256 bytes both ways, and offers one more option. */
  offer(option: number): void {
    this.ours.supported.add(option);
    for (const [side, asked] of [
      [this.ours, BINARY],
      [this.theirs, BINARY],
      [this.ours, option],
    ] as const) {
      side.states.set(asked, "asked");
      this.events.send?.(command(side.yes, asked));
    }
  }

  /** Returns the data in a chunk, which may be the chunk itself. */
  push(chunk: Buffer): Buffer {
    if (this.state === "plain") return chunk;
    const data = Buffer.allocUnsafe(chunk.length + 1);
    let length = 0;
    for (const byte of chunk) {
      if (this.state === "first-command" && (byte < SB || byte === IAC)) data[length++] = IAC;
      if (this.isData(byte)) data[length++] = byte;
    }
    return data.subarray(0, length);
  }

  /** Gives data in the form in which it is sent. */
  encode(data: Bytes): Bytes {
    if (!this.isTelnet) return data;
    return doubleIac(this.ours.states.has(BINARY) ? data : asBytes(data.replace(/\r(?!\n)/g, "\r\0")));
  }

  private isData(byte: number): boolean {
    switch (this.state) {
      case "plain":
        return true;
      case "first":
        this.state = byte === IAC ? "first-command" : "plain";
        return byte !== IAC;
      case "first-command":
        this.state = byte < SB || byte === IAC ? "plain" : "command";
        return this.isData(byte);
      case "data":
        return this.takeData(byte);
      case "command":
        return this.takeCommand(byte);
      case "option":
        this.state = "data";
        this.negotiate(byte);
        return false;
      case "sub":
        if (byte === IAC) this.state = "sub-command";
        else this.addToSubnegotiation(byte);
        return false;
      case "sub-command":
        if (byte === IAC) this.addToSubnegotiation(byte);
        else this.endSubnegotiation(byte);
        return false;
    }
  }

  /** Outside binary mode, a CR that stands alone is sent with a NUL behind it. */
  private takeData(byte: number): boolean {
    const isPadding = byte === NUL && this.afterCr && this.theirs.states.get(BINARY) !== "on";
    this.afterCr = byte === CR;
    if (byte === IAC) this.state = "command";
    return byte !== IAC && !isPadding;
  }

  private takeCommand(byte: number): boolean {
    this.state = byte === SB ? "sub" : byte >= WILL && byte <= DONT ? "option" : "data";
    this.verb = byte;
    this.sub = [];
    if (byte === BREAK) this.events.receivedBreak?.();
    return byte === IAC;
  }

  private addToSubnegotiation(byte: number): void {
    this.state = this.sub.push(byte) > MAX_SUBNEGOTIATION_BYTES ? "data" : "sub";
  }

  private endSubnegotiation(byte: number): void {
    const [option, ...parameters] = this.sub;
    this.takeCommand(byte);
    if (byte === SE && option !== undefined) this.events.subnegotiation?.(option, Buffer.from(parameters));
  }

  /** Neither an answer nor a request for what already holds is answered, as that could go on for ever. */
  private negotiate(option: number): void {
    const side = this.verb === DO || this.verb === DONT ? this.ours : this.theirs;
    const wanted = this.verb === DO || this.verb === WILL;
    const before = side.states.get(option);
    if (before === (wanted ? "on" : undefined)) return;
    const agreed = wanted && side.supported.has(option);
    // A filter that only listens sends no answer, so the peer never switches the option on.
    if (agreed && this.events.send) side.states.set(option, "on");
    else side.states.delete(option);
    if (before !== "asked") this.events.send?.(command(agreed ? side.yes : side.no, option));
    if (side === this.ours) this.events.answered?.(option, agreed);
  }
}
