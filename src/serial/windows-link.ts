/** Windows has no descriptor to poll, so there serialport both opens and reads a port. */
import { autoDetect, type BindingPortInterface } from "@serialport/bindings-cpp";
import { describeError } from "../support/errors.js";
import { type LineSettings, type Note, noteMissingModemLines } from "./line-settings.js";
import type { Link, LinkListener } from "./link.js";

const READ_BYTES = 4096;

class WindowsLink implements Link {
  readonly peer = undefined;
  readonly isTty = true;
  private listener: LinkListener | undefined = undefined;
  /** Set while it is paused. */
  private resumed: Promise<void> | undefined = undefined;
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
