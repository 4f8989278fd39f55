import { asBytes, type Bytes } from "../message/bytes.js";
import { STALL_MS, sleep } from "../support/timing.js";
import type { NetworkAddress } from "./address.js";
import { COM_PORT, END_BREAK, lineRequests, opensReplies, START_BREAK, takeReply } from "./com-port.js";
import { haveSameLine } from "./line-settings.js";
import { type DeviceOptions, type Link, type LinkListener, MAX_UNSENT_BYTES } from "./link.js";
import { TELNET_BREAK, TelnetFilter } from "./telnet.js";

/** As long as the break of a local port. */
const BREAK_MS = 250;
const NO_COM_PORT = "the terminal server does not take RFC 2217; reading with its own line settings instead";

/** A TCP connection that may speak Telnet. The listener gets only the data. */
export class TelnetLink implements Link {
  readonly peer: string | undefined;
  readonly canWait = true;
  readonly isTty: boolean;
  private readonly filter: TelnetFilter;
  private comPort: "off" | "offered" | "on" = "off";
  private patience: NodeJS.Timeout | undefined = undefined;
  /** What was written before the line was set. At the server's old rate it would be noise. */
  private unsent = "";
  private unansweredLineRequests = 0;

  constructor(
    private readonly tcp: Link,
    { protocol }: Pick<NetworkAddress, "protocol">,
    /** Without options it only listens. */
    private options: DeviceOptions | undefined,
  ) {
    this.peer = tcp.peer;
    this.isTty = protocol === "rfc2217" && options !== undefined;
    const mode = protocol === undefined ? (options?.telnet ?? "auto") : "on";
    const answers = mode === "on" || options?.writes;
    this.filter = new TelnetFilter(mode, {
      send: answers ? (bytes) => tcp.write?.(bytes) : undefined,
      answered: (option, agreed) => option === COM_PORT && this.isTty && this.settle(agreed),
      subnegotiation: (option, reply) => option === COM_PORT && this.takeComPortReply(reply),
      receivedBreak: () => this.options?.receivedBreaks?.(1),
    });
  }

  start(listener: LinkListener): void {
    if (this.isTty) {
      this.comPort = "offered";
      this.patience = setTimeout(() => this.settle(false), STALL_MS);
      this.filter.offer(COM_PORT);
    }
    this.tcp.start({
      data: (chunk) => {
        const data = this.filter.push(chunk);
        if (this.isTty && this.options?.line.dataBits === 7) data.set(data.map((byte) => byte & 0x7f));
        if (data.length > 0) listener.data(data);
      },
      writerLeft: () => listener.writerLeft(),
      lastWrites: () => listener.lastWrites?.(),
      lost: (cause) => {
        clearTimeout(this.patience);
        listener.lost(cause);
      },
    });
  }

  write(bytes: Bytes): boolean {
    if (this.comPort !== "offered") return this.tcp.write?.(this.filter.encode(bytes)) === true;
    if (this.unsent.length > MAX_UNSENT_BYTES) return false;
    this.unsent += bytes;
    return true;
  }

  async sendBreak(): Promise<void> {
    if (!this.filter.isTelnet) throw new Error("raw TCP has no break; use telnet:// or rfc2217://");
    const isHeld = this.comPort === "on";
    if (!this.tcp.write?.(isHeld ? START_BREAK : TELNET_BREAK)) throw new Error("the other end is not reading");
    if (!isHeld) return;
    await sleep(BREAK_MS);
    this.tcp.write?.(END_BREAK);
  }

  setBaud(baud: number): unknown {
    return this.options && this.reconfigure({ ...this.options, line: { ...this.options.line, baud } });
  }

  async reconfigure(options: DeviceOptions): Promise<void> {
    const isSame = this.options !== undefined && haveSameLine(this.options.line, options.line);
    this.options = options;
    if (this.comPort === "on" && !isSame) this.requestLine(options);
  }

  pause(): void {
    this.tcp.pause();
  }

  resume(): void {
    this.tcp.resume();
  }

  catchUp(): void {
    this.tcp.catchUp();
  }

  close(): void {
    clearTimeout(this.patience);
    this.tcp.close();
  }

  private requestLine(options: DeviceOptions): void {
    if (this.tcp.write?.(lineRequests(options))) this.unansweredLineRequests++;
  }

  private takeComPortReply(reply: Buffer): void {
    if (opensReplies(reply) && this.unansweredLineRequests > 0) this.unansweredLineRequests--;
    if (this.options) takeReply(reply, this.options, this.unansweredLineRequests > 0);
  }

  private settle(agreed: boolean): void {
    const { options, unsent } = this;
    clearTimeout(this.patience);
    this.comPort = agreed ? "on" : "off";
    if (!agreed) options?.note(NO_COM_PORT);
    else if (options) this.requestLine(options);
    this.unsent = "";
    if (unsent !== "") this.write(asBytes(unsent));
  }
}
