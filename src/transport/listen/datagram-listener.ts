/**
 * An input that receives UDP and gives each datagram to a decoder. It owns all that does not depend on the format:
 * binding, the sender's name and permission, and the kernel's count of drops. UDP cannot wait, so it never pauses.
 */
import { type Bytes, detached } from "../../message/bytes.js";
import type { Message, Origin } from "../../message/message.js";
import type { Timestamp } from "../../message/time.js";
import type { Input, InputContext } from "../../module/input.js";
import { unmapped } from "../endpoint.js";
import { Binder } from "./binder.js";
import { type Sender, type SenderOptions, Senders } from "./senders.js";
import { bindUdp, type DatagramReceiver, type UdpAddress, type UdpSocket } from "./udp-socket.js";

/** A full table of senders is emptied; their names stay in the DNS cache. */
const MAX_SENDERS = 20_000;
/** What one port may keep back while new senders' names are looked up. Beyond it, they go by their address. */
const MAX_WAITING_BYTES = 2 * 2 ** 20;
const BYTES_A_WAITING_DATAGRAM = 200;
const DROP_CHECK_MS = 1000;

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
  readonly stopped?: () => void;
}

/** Finds the sender of each datagram to one port. The datagrams of one sender stay in order. */
class PortReceiver implements DatagramReceiver {
  private readonly known = new Map<string, Sender>();
  private readonly waiting = new Map<Sender, [Bytes, Timestamp][]>();
  private waitingBytes = 0;
  private lastAddress = "";
  private lastSender: Sender | undefined = undefined;

  constructor(
    readonly senders: Senders,
    private readonly decoder: DatagramDecoder,
    private readonly context: InputContext,
    private readonly didReceive: () => void,
  ) {}

  datagram(text: Bytes, address: string, time: Timestamp, clean: boolean): void {
    const sender = (address === this.lastAddress && this.lastSender) || this.senderAt(address);
    if (sender.wait && this.waitingBytes < MAX_WAITING_BYTES) {
      this.keepBack(sender, sender.wait, text, time);
      return;
    }
    if (this.waiting.size > 0) this.letGo(sender);
    this.pass(sender, text, time, clean);
  }

  endBatch(): void {
    this.lastSender = undefined;
    const messages = this.decoder.take();
    if (messages.length > 0) this.context.submit(messages);
    this.didReceive();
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

  private keepBack(sender: Sender, named: Promise<void>, text: Bytes, time: Timestamp): void {
    const datagrams = this.waiting.get(sender) ?? [];
    this.waitingBytes += text.length + BYTES_A_WAITING_DATAGRAM;
    if (datagrams.push([detached(text), time]) > 1) return;
    this.waiting.set(sender, datagrams);
    void named.then(() => {
      if (this.letGo(sender)) this.endBatch();
    });
  }

  private letGo(sender: Sender): boolean {
    sender.update();
    for (const [text, time] of this.waiting.get(sender) ?? []) {
      this.waitingBytes -= text.length + BYTES_A_WAITING_DATAGRAM;
      this.pass(sender, text, time, false);
    }
    return this.waiting.delete(sender);
  }

  private pass({ refusal, origin, address }: Sender, text: Bytes, time: Timestamp, clean: boolean): void {
    if (refusal === undefined) {
      this.decoder.decode(text, origin, time, clean);
    } else if (refusal === "sender-not-allowed" && !this.context.globals["net.permitACLWarning"]) {
      this.context.account.dropQuietly(refusal);
    } else {
      this.context.account.drop(refusal, 1, `the last from ${address}`);
    }
  }
}

export class DatagramListener implements Input {
  private readonly receivers: PortReceiver[] = [];
  private readonly sockets = new Map<UdpSocket, PortReceiver>();
  private readonly binder: Binder;
  private started = false;
  private dropCheck: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly options: DatagramListenerOptions,
    private readonly context: InputContext,
  ) {
    const binds = options.ports.map((port) => {
      const receiver = new PortReceiver(new Senders(port, context), options.decoder, context, () => this.watchDrops());
      this.receivers.push(receiver);
      return () => this.bind(port, receiver);
    });
    this.binder = new Binder(context, binds);
  }

  async open(): Promise<void> {
    await Promise.all(this.receivers.map(({ senders }) => senders.load()));
    await this.binder.open();
  }

  start(): void {
    this.started = true;
    for (const [socket, receiver] of this.sockets) socket.start(receiver);
  }

  async stop(): Promise<void> {
    await this.binder.stop();
    for (const socket of this.sockets.keys()) socket.stop();
    for (const receiver of this.receivers) receiver.flush();
    this.countDrops();
    for (const socket of this.sockets.keys()) socket.close();
    this.sockets.clear();
    this.options.stopped?.();
  }

  private async bind(address: UdpAddress, receiver: PortReceiver): Promise<void> {
    const { account, log } = this.context;
    for (const socket of await bindUdp(address, this.context)) {
      const { receiveBufferBytes: granted } = socket;
      this.sockets.set(socket, receiver);
      account.gauge("receive-buffer.bytes", () => granted);
      if (granted < (address.receiveBufferBytes ?? 0)) {
        log.warn(
          `got a receive buffer of ${granted} bytes, not ${address.receiveBufferBytes}; raise net.core.rmem_max`,
        );
      }
      if (this.started) socket.start(receiver);
    }
  }

  /** The kernel drops only while datagrams are waiting, so an idle socket needs no timer. */
  private watchDrops(): void {
    this.dropCheck ??= setTimeout(() => this.countDrops(), DROP_CHECK_MS).unref();
  }

  private countDrops(): void {
    clearTimeout(this.dropCheck);
    this.dropCheck = undefined;
    for (const socket of this.sockets.keys()) {
      this.context.account.drop("kernel", socket.takeKernelDrops(), "the receive buffer was full; raise rcvbufSize");
    }
  }
}
