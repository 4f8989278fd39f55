import type { Input, InputContext } from "../../module/input.js";
import type { Link } from "../../serial/link.js";
import { dial } from "../../serial/stream-link.js";
import { Capture } from "./capture.js";
import type { Settings } from "./parameters.js";
import { Reconnector } from "./reconnector.js";
import { PortServer } from "./server.js";
import { Session, type SessionMaker } from "./session.js";

/** Looking for a device costs one system call. A dial costs the other end something too. */
const MAX_DEVICE_RETRY_MS = 1000;
const MAX_DIAL_RETRY_MS = 5000;

export class SerialInput implements Input {
  private readonly source: Reconnector | PortServer;
  private readonly capture: Capture | undefined;
  /** What has been said about the settings. A replugged port does not say it again. */
  private readonly notes = new Set<string>();

  constructor(
    private readonly settings: Settings,
    private readonly context: InputContext,
  ) {
    const { port } = settings;
    const { account } = context;
    this.capture = settings.capture === undefined ? undefined : new Capture(settings.capture, account);
    const begin: SessionMaker = (link, events) => new Session(link, settings, context, this.capture, events);
    if (port.kind === "device") {
      this.source = new Reconnector(() => this.openDevice(port.path), MAX_DEVICE_RETRY_MS, begin, account);
    } else if (port.kind === "tcp") {
      this.source = new Reconnector((signal) => dial(port, signal), MAX_DIAL_RETRY_MS, begin, account);
    } else {
      this.source = new PortServer(port, begin, context);
    }
  }

  async open(): Promise<void> {
    await this.capture?.reopen();
    // A dial needs no privileges, and a host that does not answer must not hold up the start.
    if (this.settings.port.kind !== "tcp") await this.source.open();
  }

  start(): void {
    this.source.start();
  }

  async refresh(): Promise<void> {
    await this.capture?.reopen();
  }

  stop(): Promise<void> {
    return this.source.stop();
  }

  async close(): Promise<void> {
    await this.capture?.close();
  }

  private async openDevice(path: string): Promise<Link> {
    const { account, log } = this.context;
    const { openDevice } = await import("../../serial/open-device.js");
    return openDevice(path, {
      line: this.settings,
      shortestGapMs: this.settings.timeout || Infinity,
      note: (text) => {
        if (!this.notes.has(text)) log.warn(text);
        this.notes.add(text);
      },
      overran: (count) => {
        account.count("overruns", count);
        account.notice("overrun", "the port lost bytes before they could be read; use flow control or a lower rate");
      },
    });
  }
}
