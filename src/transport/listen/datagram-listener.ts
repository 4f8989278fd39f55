/**
 * An input that receives UDP and gives each datagram to a decoder. It owns all that does not depend on the format:
 * binding, the sender's name and permission, and the kernel's count of drops. UDP cannot wait, so it never pauses.
 */

import { type Bytes, detached } from "../../message/bytes.js";
import type { Message, Origin } from "../../message/message.js";
import type { Timestamp } from "../../message/time.js";
import type { Input, InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs } from "../../support/timing.js";
import { reserveDescriptors } from "../../system/descriptors.js";
import { unmapped } from "../ip/endpoint.js";
import { Binder, bindingKey } from "./binder.js";
import { writePortFile } from "./port-file.js";
import { type Sender, type SenderOptions, Senders } from "./senders.js";
import { bindUdp, type DatagramReceiver, type UdpAddress, type UdpSocket } from "./udp-socket.js";

/** A full table of senders is emptied; their names stay in the DNS cache. */
const MAX_SENDERS = 20_000;
/** What one port may keep back while new senders' names are looked up. Beyond it, they go by their address. */
const MAX_WAITING_BYTES = 2 * 2 ** 20;
const BYTES_A_WAITING_DATAGRAM = 200;
const DROP_CHECK_MS = 1000;
/** Slow rules could spend the daemon's whole time to stop on a flood, and the queues would then not be saved. */
const MIN_SHUTDOWN_MS = 5000;

export interface DatagramDecoder {
  /** `clean` says that the text needs no escaping. */
  decode(text: Bytes, origin: Origin, time: Timestamp, clean: boolean): void;
  /** The messages made since the last call. */
  take(): Message[];
}

export interface DatagramListenerOptions {
  readonly ports: readonly (UdpAddress & SenderOptions)[];
  readonly decoder: DatagramDecoder;
  /** Called once all is submitted. */
  readonly stopped?: () => void | Promise<void>;
}

/** Finds the sender of each datagram to one port. The datagrams of one sender stay in order. */
class PortReceiver implements DatagramReceiver {
  private readonly known = new Map<string, Sender>();
  private readonly waiting = new Map<Sender, [Bytes, number, Timestamp][]>();
  private waitingBytes = 0;
  private lastAddress = "";
  private lastSender: Sender | undefined = undefined;
  /** Set when the daemon stops. The batches after this time are dropped. */
  deadlineMs: number | undefined = undefined;
  private isLate = false;

  constructor(
    readonly senders: Senders,
    private readonly decoder: DatagramDecoder,
    readonly context: InputContext,
    private readonly didReceive: () => void,
  ) {}

  datagram(text: Bytes, address: string, port: number, time: Timestamp, clean: boolean): void {
    if (this.isLate) {
      this.context.account.drop("shutdown", 1, "the rules were too slow; raise inputs.timeout.shutdown");
      return;
    }
    const sender = (address === this.lastAddress && this.lastSender) || this.senderAt(address);
    if (sender.wait && this.waitingBytes < MAX_WAITING_BYTES) {
      this.keepBack(sender, sender.wait, text, port, time);
      return;
    }
    if (this.waiting.size > 0) this.letGo(sender);
    this.pass(sender, text, port, time, clean);
  }

  endBatch(): void {
    this.lastSender = undefined;
    const messages = this.decoder.take();
    try {
      if (messages.length > 0) this.context.submit(messages);
    } catch (error) {
      this.context.account.count("batches.failed");
      this.context.account.notice("batch", `a batch of datagrams could not be handled: ${describeError(error)}`);
    }
    this.isLate = this.deadlineMs !== undefined && monotonicMs() > this.deadlineMs;
    this.didReceive();
  }

  /** Senders that were judged by the list from before a reload are judged again. */
  async loadSenders(): Promise<void> {
    await this.senders.load();
    this.flush();
    this.known.clear();
  }

  flush(): void {
    for (const sender of this.waiting.keys()) this.letGo(sender);
    this.endBatch();
  }

  private senderAt(address: string): Sender {
    let sender = this.known.get(address);
    if (!sender || sender.expired) {
      if (this.known.size >= MAX_SENDERS) {
        for (const other of this.waiting.keys()) this.letGo(other);
        this.known.clear();
      }
      sender = this.senders.identify(unmapped(address));
      this.known.set(address, sender);
    }
    sender.update();
    this.lastAddress = address;
    this.lastSender = sender;
    return sender;
  }

  private keepBack(sender: Sender, named: Promise<void>, text: Bytes, port: number, time: Timestamp): void {
    const datagrams = this.waiting.get(sender) ?? [];
    this.waitingBytes += text.length + BYTES_A_WAITING_DATAGRAM;
    if (datagrams.push([detached(text), port, time]) > 1) return;
    this.waiting.set(sender, datagrams);
    void named.then(() => {
      if (this.letGo(sender)) this.endBatch();
    });
  }

  private letGo(sender: Sender): boolean {
    sender.update();
    for (const [text, port, time] of this.waiting.get(sender) ?? []) {
      this.waitingBytes -= text.length + BYTES_A_WAITING_DATAGRAM;
      this.pass(sender, text, port, time, false);
    }
    return this.waiting.delete(sender);
  }

  private pass(sender: Sender, text: Bytes, port: number, time: Timestamp, clean: boolean): void {
    const { refusal, address } = sender;
    if (refusal === undefined) {
      try {
        this.decoder.decode(text, sender.originAt(port), time, clean);
      } catch (error) {
        this.context.account.drop("error", 1, `the last from ${address}: ${describeError(error)}`);
      }
    } else if (refusal === "sender-not-allowed" && !this.context.globals["net.permitACLWarning"]) {
      this.context.account.dropQuietly(refusal);
    } else {
      this.context.account.drop(refusal, 1, `the last from ${address}`);
    }
  }
}

/** One port of an input. It has a socket for each address, once it is bound. */
interface Port {
  readonly address: UdpAddress;
  /** Equal for two ports that can use the same sockets. */
  readonly key: string;
  readonly receiver: PortReceiver;
  bound: { readonly sockets: readonly UdpSocket[]; readonly endReservation: () => void } | undefined;
}

function startPort({ bound, receiver }: Port): void {
  for (const socket of bound?.sockets ?? []) socket.start(receiver);
}

export class DatagramListener implements Input {
  private readonly ports: readonly Port[];
  private readonly binder: Binder;
  private started = false;
  private dropCheck: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly options: DatagramListenerOptions,
    private readonly context: InputContext,
  ) {
    this.ports = options.ports.map((address) => ({
      address,
      key: `${bindingKey(address.host, address.port, context.globals)} ${address.device ?? ""}`,
      receiver: new PortReceiver(new Senders(address, context), options.decoder, context, () => this.watchDrops()),
      bound: undefined,
    }));
    this.binder = new Binder(
      context,
      this.ports.map((port) => () => this.bind(port)),
    );
  }

  takeOver(old: Input): boolean {
    if (!(old instanceof DatagramListener)) return false;
    let took = false;
    for (const port of this.ports) {
      const donor = old.ports.find(({ key, bound }) => bound && key === port.key);
      if (!donor || port.bound) continue;
      old.countDrops();
      donor.receiver.flush();
      [port.bound, donor.bound] = [donor.bound, undefined];
      port.receiver.senders.inherit(donor.receiver.senders);
      startPort(port);
      took = true;
    }
    return took;
  }

  async open(): Promise<void> {
    await Promise.all(this.ports.map(({ receiver }) => receiver.loadSenders()));
    await this.binder.open();
  }

  start(): void {
    this.started = true;
    this.ports.forEach(startPort);
  }

  /** The inputs share one backlog, so the first of them to stop also delivers the datagrams of the others. */
  willShutDown(): void {
    const deadlineMs = monotonicMs() + Math.max(MIN_SHUTDOWN_MS, this.context.globals["inputs.timeout.shutdown"]);
    for (const { receiver } of this.ports) receiver.deadlineMs = deadlineMs;
  }

  async stop(): Promise<void> {
    const unbound = this.binder.stop();
    // A port that waits for its address to be looked up must not keep the others from handing in what they have.
    this.closePorts();
    await unbound;
    this.closePorts();
    await this.options.stopped?.();
  }

  private get sockets(): UdpSocket[] {
    return this.ports.flatMap(({ bound }) => bound?.sockets ?? []);
  }

  private closePorts(): void {
    const { sockets } = this;
    for (const socket of sockets) socket.stop();
    for (const { receiver } of this.ports) receiver.flush();
    this.countDrops();
    for (const socket of sockets) socket.close();
    for (const port of this.ports) {
      port.bound?.endReservation();
      port.bound = undefined;
    }
  }

  private async bind(port: Port): Promise<void> {
    const { account, log } = this.context;
    const wanted = port.address.receiveBufferBytes;
    if (!port.bound) {
      const sockets = await bindUdp(port.address, this.context);
      port.bound = { sockets, endReservation: reserveDescriptors(sockets.length) };
    }
    for (const socket of port.bound.sockets) {
      const granted = socket.sizeReceiveBuffer(wanted);
      account.gauge("receive-buffer.bytes", () => granted);
      if (granted < (wanted ?? 0)) {
        log.warn(`got a receive buffer of ${granted} bytes, not ${wanted}; raise net.core.rmem_max`);
      }
    }
    if (this.started) startPort(port);
    const [{ portFile }, [first]] = [port.address, port.bound.sockets];
    if (portFile !== undefined && first) await writePortFile(portFile, first.port, log, true);
  }

  /** The kernel drops only while datagrams are waiting, so an idle socket needs no timer. */
  private watchDrops(): void {
    this.dropCheck ??= setTimeout(() => this.countDrops(), DROP_CHECK_MS).unref();
  }

  private countDrops(): void {
    clearTimeout(this.dropCheck);
    this.dropCheck = undefined;
    for (const socket of this.sockets) {
      this.context.account.drop("kernel", socket.takeKernelDrops(), "the receive buffer was full; raise rcvbufSize");
    }
  }
}
