import type { Input, InputContext } from "../../module/input.js";
import { type NetworkAddress, portKey } from "../../serial/address.js";
import { consolesOf, PortConsole } from "../../serial/console.js";
import { haveSameLine } from "../../serial/line-settings.js";
import type { DeviceOptions, Link } from "../../serial/link.js";
import { dial } from "../../serial/stream-link.js";
import { settlesWithin } from "../../support/timing.js";
import { reserveDescriptors } from "../../system/descriptors.js";
import { serialCalls } from "../../system/serial.js";
import { Capture } from "./capture.js";
import { Dialogue } from "./dialogue.js";
import { talks } from "./dialogue-parameters.js";
import type { Owner } from "./owner.js";
import type { Settings } from "./parameters.js";
import { Reconnector } from "./reconnector.js";
import { PortServer } from "./server.js";

/** Looking for a device costs one system call. A dial costs the other end something too. */
const MAX_DEVICE_RETRY_MS = 1000;
const MAX_DIAL_RETRY_MS = 5000;
/** The capture is opened while there are privileges, but one on a hung disk must not keep the port from being read. */
const CAPTURE_PATIENCE_MS = 500;
/** A FIFO needs two descriptors: one to read, and one that keeps it open between writers. */
const DESCRIPTORS_OF_A_PORT = 2;
const BREAK_NOTICE =
  "received a break, as from a device that restarts, a loose cable or too high a baud; " +
  "a serial port reads it as a NUL, which is dropped between records and shows as #000 inside one";

async function openDevice(path: string, options: DeviceOptions): Promise<Link> {
  return (await import("../../serial/open-device.js")).openDevice(path, options);
}

async function dialWhenDue(address: NetworkAddress, owner: Owner, signal: AbortSignal): Promise<Link> {
  await owner.dialogue.historyOf(undefined).whenChatDue(signal);
  signal.throwIfAborted();
  return dial(address, signal, owner.deviceOptions);
}

function sourceFor(owner: Owner): Reconnector | PortServer {
  const { port } = owner.settings;
  if (port.kind === "device") {
    return new Reconnector(owner, ({ deviceOptions }) => openDevice(port.path, deviceOptions), MAX_DEVICE_RETRY_MS);
  }
  if (port.kind === "listen") return new PortServer(port, owner);
  return new Reconnector(owner, (current, signal) => dialWhenDue(port, current, signal), MAX_DIAL_RETRY_MS);
}

class SerialInput implements Input, Owner {
  capture: Capture | undefined;
  readonly deviceOptions: DeviceOptions;
  readonly dialogue: Dialogue;
  console: PortConsole;
  /** Undefined once a successor has taken it. */
  private source: Reconnector | PortServer | undefined;
  private keepsOldLink = false;
  /** A reload has handed the console and the devices' history to a new input. */
  private hasSuccessor = false;
  private hasPredecessor = false;
  private endReservation: (() => void) | undefined = undefined;

  constructor(
    readonly settings: Settings,
    readonly context: InputContext,
  ) {
    const { account, log } = context;
    this.capture = settings.capture === undefined ? undefined : new Capture(settings.capture, account);
    this.dialogue = new Dialogue(settings);
    this.console = new PortConsole({ port: settings.port, writable: settings.writable, account });
    // A replugged port does not repeat what has been said about its settings.
    const notes = new Set<string>();
    this.deviceOptions = {
      line: settings,
      shortestGapMs: settings.timeout || Infinity,
      telnet: settings.telnet,
      writes: talks(settings),
      note: (text) => {
        if (!notes.has(text)) log.warn(text);
        notes.add(text);
      },
      overran: (count) => {
        account.count("overruns", count);
        account.notice("overrun", "the port lost bytes before they could be read; use flow control or a lower rate");
      },
      receivedBreaks: (count) => {
        account.count("breaks", count);
        account.notice("break", BREAK_NOTICE, count);
      },
    };
    this.source = sourceFor(this);
  }

  /** A port that stays is never closed, which would drop DTR and lose what the device sends meanwhile. */
  takeOver(old: Input): boolean {
    const { settings } = this;
    if (!(old instanceof SerialInput) || this.hasPredecessor || old.hasSuccessor) return false;
    if (portKey(old.settings.port) !== portKey(settings.port)) return false;
    this.hasPredecessor = old.hasSuccessor = true;
    this.dialogue.inherit(old.dialogue);
    old.console.handTo(this.console.owner);
    this.console = old.console;
    if (!this.canKeepLinkOf(old) || !old.source?.handTo(this)) return true;
    [this.source, old.source] = [old.source, undefined];
    if (old.capture && old.settings.capture === settings.capture) {
      [this.capture, old.capture] = [old.capture, undefined];
      this.capture.account = this.context.account;
    }
    this.keepsOldLink = true;
    return true;
  }

  async open(): Promise<void> {
    const { capture, source } = this;
    consolesOf(this.context).add(this.console);
    this.endReservation = reserveDescriptors(DESCRIPTORS_OF_A_PORT + (capture ? 1 : 0));
    // A dial needs no privileges, and a host that does not answer must not hold up the start.
    const opensNow = !this.keepsOldLink && this.settings.port.kind !== "tcp";
    await Promise.all([opensNow && source?.open(), capture && settlesWithin(capture.reopen(), CAPTURE_PATIENCE_MS)]);
  }

  start(): void {
    this.source?.start();
  }

  refresh(): void {
    void this.capture?.reopen();
    void this.dialogue.readSecret();
  }

  async stop(): Promise<void> {
    await this.source?.stop();
    this.endReservation?.();
    if (this.hasSuccessor) return;
    consolesOf(this.context).delete(this.console);
    this.console.close();
  }

  async close(): Promise<void> {
    this.source?.close();
    await this.capture?.close();
  }

  private canKeepLinkOf({ settings: old }: SerialInput): boolean {
    const { settings } = this;
    if (settings.port.kind === "listen") return true;
    if (settings.port.kind === "tcp") return settings.telnet === old.telnet;
    // A port that was opened for reading cannot be written, and only the addon can change the settings of an open one.
    return (talks(old) || !talks(settings)) && (serialCalls() !== undefined || haveSameLine(old, settings));
  }
}

/** The secret is read here, while there are privileges. */
export async function createInput(settings: Settings, context: InputContext): Promise<Input> {
  const input = new SerialInput(settings, context);
  await input.dialogue.readSecret();
  return input;
}
