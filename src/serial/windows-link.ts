/** Windows has no descriptor to poll, so there serialport both opens and reads a port. */
import { autoDetect, type BindingPortInterface } from "@serialport/bindings-cpp";
import { type Bytes, toBuffer } from "../message/bytes.js";
import { describeError } from "../support/errors.js";
import { Lock } from "../support/lock.js";
import { type LineSettings, type Note, noteMissingModemLines } from "./line-settings.js";
import { type Link, type LinkListener, MAX_UNSENT_BYTES } from "./link.js";

const READ_BYTES = 4096;

class WindowsLink implements Link {
  readonly peer = undefined;
  readonly isTty = true;
  private listener: LinkListener | undefined = undefined;
  /** Set while it is paused. */
  private resumed: Promise<void> | undefined = undefined;
  private readonly writing = new Lock();
  private unsentBytes = 0;
  private lift: () => void = () => {};

  constructor(
    private readonly port: BindingPortInterface,
    readonly canWait: boolean,
  ) {}

  start(listener: LinkListener): void {
    this.listener = listener;
    this.readAll().catch((error: unknown) => {
      if (!this.listener) return;
      this.close();
      listener.lost(new Error(`cannot read ${this.port.openOptions.path}: ${describeError(error)}`));
    });
  }

  write(bytes: Bytes): boolean {
    if (!this.listener || this.unsentBytes > MAX_UNSENT_BYTES) return false;
    this.unsentBytes += bytes.length;
    void this.writing.run(async () => {
      // A port that fails a write fails its read too, which reports it.
      await this.port.write(toBuffer(bytes)).catch(() => undefined);
      this.unsentBytes -= bytes.length;
    });
    return true;
  }

  setBaud(baudRate: number): Promise<void> {
    return this.port.update({ baudRate });
  }

  pause(): void {
    this.resumed ??= new Promise((resolve) => {
      this.lift = resolve;
    });
  }

  resume(): void {
    this.resumed = undefined;
    this.lift();
  }

  /** A read is always under way, and nothing can hurry it. */
  catchUp(): void {}

  close(): void {
    this.listener = undefined;
    this.resume();
    // An unplugged port may refuse even this.
    this.port.close().catch(() => undefined);
  }

  private async readAll(): Promise<void> {
    const buffer = Buffer.allocUnsafe(READ_BYTES);
    while (this.listener) {
      const { bytesRead } = await this.port.read(buffer, 0, buffer.length);
      this.listener?.data(buffer.subarray(0, bytesRead));
      await this.resumed;
    }
  }
}

export async function openOnWindows(path: string, line: LineSettings, note: Note): Promise<Link> {
  const { baud, parity, dtr, rts } = line;
  if (dtr === "handshake") note('there is no dtr="handshake" on Windows; keeping DTR raised instead');
  const xonxoff = line.xonxoff !== "disable";
  const rtscts = rts === "handshake" || rts === "toggle";
  const port = await autoDetect()
    .open({
      path,
      baudRate: baud,
      dataBits: line.dataBits as 5 | 6 | 7 | 8,
      stopBits: line.stopBits as 1 | 1.5 | 2,
      // Its types lack mark and space, which its binding for Windows takes.
      parity: parity as "none",
      rtscts,
      ...(rtscts && { rtsMode: rts }),
      xon: xonxoff,
      xoff: xonxoff,
    })
    .catch((error: unknown) => {
      throw new Error(`cannot open ${path}: ${describeError(error)}`);
    });
  // serialport sets both lines at once, which Windows refuses while the driver has RTS.
  if (!rtscts)
    await port.set({ dtr: dtr !== "disable", rts: rts !== "disable" }).catch(() => noteMissingModemLines(note));
  else if (dtr === "disable")
    note(`there is no dtr="disable" beside rts="${rts}" on Windows; keeping DTR raised instead`);
  return new WindowsLink(port, xonxoff || rts === "handshake");
}
