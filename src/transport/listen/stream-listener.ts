/**
 * An input that accepts connections and gives each to a protocol. It owns all that does not depend on the protocol:
 * binding, limits, the check of the sender, TLS, back-pressure, a reload's hand-over and draining at the end.
 */
import type { Duplex } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Message } from "../../message/message.js";
import type { Receipt } from "../../message/receipt.js";
import type { Input, InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs, sleep } from "../../support/timing.js";
import { Waiters } from "../../support/waiters.js";
import { connectionBudget } from "../../system/descriptors.js";
import type { KeepAlive } from "../../system/network-options.js";
import { pollNow } from "../../system/poller.js";
import { formatEndpoint } from "../ip/endpoint.js";
import type { TlsAcceptor } from "../tls/acceptor.js";
import { explainHandshake } from "../tls/failure.js";
import { Admission, explainRefusal, type SessionLimits } from "./admission.js";
import { Binder } from "./binder.js";
import type { ProtocolFactory } from "./protocol.js";
import { SenderTracker } from "./sender-tracker.js";
import { type Sender, type SenderOptions, Senders } from "./senders.js";
import { SessionBudget } from "./session-budget.js";
import type { AcceptedSocket } from "./sockets.js";
import { StreamServer, serverKey, type TcpAddress, type UnixAddress } from "./stream-server.js";
import { type SessionHost, StreamSession } from "./stream-session.js";
import { StreamThrottle } from "./stream-throttle.js";

/** At the end, reading goes on until nothing has come for this long. */
const QUIET_MS = 20;
/** The most to read at the end while downstream is full. */
const MAX_DRAIN_OVERRUN_BYTES = 32 * 2 ** 20;
const LAST_REPLIES_MS = 250;

export interface StreamListenerOptions extends SenderOptions, SessionLimits {
  readonly address: TcpAddress | UnixAddress;
  readonly protocol: ProtocolFactory;
  /** The most that one protocol holds of an unfinished frame. */
  readonly maxFrameBytes: number;
  /** For a protocol that keeps each read until a later turn. */
  readonly maxReadBytes?: number | undefined;
  readonly tls?: TlsAcceptor | undefined;
  readonly idleSeconds?: number | undefined;
  readonly keepAlive?: KeepAlive | undefined;
  /** Reading never stops, and what a full queue cannot take is dropped there. */
  readonly neverWaits?: boolean | undefined;
  /** Peers wait for replies, and send again what was not acknowledged. So nothing is drained at the end. */
  readonly acknowledges?: boolean | undefined;
  readonly logsOpen?: boolean | undefined;
  readonly logsClose?: boolean | undefined;
  /** Called once all is submitted. */
  readonly stopped?: () => void | Promise<void>;
}

type Session = StreamSession<StreamListener>;

export class StreamListener implements Input, SessionHost {
  private state: "open" | "started" | "stopping" = "open";
  private server: StreamServer | undefined = undefined;
  private readonly sessions = new Set<Session>();
  private readonly waiters = new Waiters();
  private readonly binder: Binder;
  private readonly senders: Senders;
  private readonly admission: Admission;
  private readonly throttle: StreamThrottle;
  private readonly budget: SessionBudget;
  private readonly tracker: SenderTracker | undefined;
  private readonly serverKey: string;
  private tls: TlsAcceptor | undefined;
  private bytesRead = 0;
  private congestedAtBytes = Number.POSITIVE_INFINITY;

  constructor(
    private readonly options: StreamListenerOptions,
    readonly context: InputContext,
  ) {
    this.tls = options.tls;
    this.serverKey = serverKey(options.address, context.globals);
    this.senders = new Senders(options, context);
    this.admission = new Admission(options, context);
    this.throttle = new StreamThrottle(this.sessions, context);
    this.budget = context.shared("session-budget", () => new SessionBudget());
    this.budget.allowFramesOf(options.maxFrameBytes);
    this.tracker = context.globals["senders.keepTrack"] ? new SenderTracker(context) : undefined;
    this.binder = new Binder(context, [() => this.listen()]);
  }

  get maxReadBytes(): number {
    return Math.min(this.throttle.maxReadBytes, this.options.maxReadBytes ?? Number.POSITIVE_INFINITY);
  }

  /** Connections that cannot go on, as their protocol or TLS settings have changed, are left to the old one's `stop`. */
  takeOver(old: Input): boolean {
    if (!(old instanceof StreamListener) || this.server || old.serverKey !== this.serverKey) return false;
    if (!old.server || old.state !== "started") return false;
    [this.server, old.server] = [old.server, undefined];
    this.server.owner = this;
    this.state = "started";
    this.senders.inherit(old.senders);
    if (old.context.account === this.context.account) this.bytesRead = old.bytesRead;
    if (old.tls?.settingsKey !== this.tls?.settingsKey) return true;
    // The files may be out of reach since privileges were dropped.
    if (old.tls) this.tls = old.tls.reportTo(this.context.account);
    if (old.options.protocol.name !== this.options.protocol.name) return true;
    old.throttle.resumeAll();
    for (const session of old.sessions) this.adopt(session, old);
    return true;
  }

  async open(): Promise<void> {
    this.context.account.gauge("sessions.open", () => this.sessions.size);
    this.context.account.gauge("bytes.received", () => this.bytesRead);
    await this.senders.load();
    for (const session of this.sessions) this.checkAgain(session);
    await this.binder.open();
  }

  start(): void {
    if (this.state !== "open") return;
    this.state = "started";
    for (const session of this.sessions) session.reader.release();
  }

  async refresh(): Promise<void> {
    await this.tls?.refresh();
  }

  async stop(): Promise<void> {
    const drains = this.state === "started" && !this.options.acknowledges;
    const timeMs = this.context.globals["inputs.timeout.shutdown"] * 0.7;
    const deadlineMs = monotonicMs() + timeMs;
    const unbound = this.binder.stop();
    if (drains) await this.server?.acceptWaiting(deadlineMs - timeMs / 2);
    this.state = "stopping";
    const closed = this.server?.close();
    this.throttle.resumeAll();
    if (drains) await this.drain(deadlineMs);
    await Promise.all([...this.sessions].map((session) => session.finish()));
    this.tracker?.stop();
    await this.options.stopped?.();
    await Promise.all([unbound, closed]);
  }

  async close(): Promise<void> {
    if (this.options.acknowledges) await this.waiters.until(() => this.sessions.size === 0, LAST_REPLIES_MS);
    for (const session of this.sessions) session.destroy();
  }

  accept(socket: AcceptedSocket): "full" | undefined {
    const { address } = this.options;
    const { peerAddress: host, peerPort: port } = socket;
    if (this.state === "stopping") return void socket.close();
    const peer = "path" in address ? address.path : formatEndpoint({ host, port });
    const sender = this.identify(host);
    // A forbidden sender does not count towards the limits on connections.
    if (!sender.wait && sender.refusal) this.admission.refusedSender(peer, sender.refusal);
    else if (this.admission.makeRoom(peer, this.sessions.size)) {
      this.admit(socket, peer, sender);
      return this.admission.hasRoom(this.sessions.size) ? undefined : "full";
    }
    return void socket.close();
  }

  submit(session: Session, messages: Message[], receipt: Receipt | undefined): void {
    const canWait = !this.options.neverWaits;
    this.tracker?.record(session.origin.fromHost, messages.length);
    if (this.context.submit(messages, { canWait, receipt }) || !canWait) return;
    if (this.state === "stopping") this.congestedAtBytes = Math.min(this.congestedAtBytes, this.bytesRead);
    else this.throttle.congested(session);
  }

  whenClear(session: Session): Promise<void> {
    return this.throttle.whenClear(session);
  }

  didRead(session: Session, bytes: number): void {
    this.bytesRead += bytes;
    this.admission.silent.delete(session);
    this.budget.record(session);
    if (this.bytesRead - this.congestedAtBytes > MAX_DRAIN_OVERRUN_BYTES) session.reader.hold();
  }

  didClose(session: Session): void {
    if (!this.sessions.delete(session)) return;
    this.admission.silent.delete(session);
    this.throttle.forget(session);
    this.budget.release(session);
    this.waiters.check();
    connectionBudget.closed();
    this.context.account.count("sessions.closed");
    if (this.options.logsClose) this.context.log.info(`connection from ${session.peer} closed`);
  }

  private async listen(): Promise<void> {
    await this.tls?.load();
    const server = this.server ?? (await StreamServer.bind(this.options.address, this));
    if (this.state === "stopping") return server.close();
    this.server = server;
    try {
      await server.configure(this.options.address);
    } catch (error) {
      if (this.server !== server) return;
      this.server = undefined;
      await server.close();
      throw error;
    }
  }

  /** Senders that watch their connection stop at our FIN, so all that they wrote is read. */
  private async drain(deadlineMs: number): Promise<void> {
    for (const session of this.sessions) if (!session.isOpening) session.socket.end();
    for (let before = -1; this.sessions.size > 0 && monotonicMs() < deadlineMs; ) {
      if (before === this.bytesRead && ![...this.sessions].some((session) => session.isBusy)) break;
      before = this.bytesRead;
      await sleep(QUIET_MS);
      await nextTurn();
      // On a busy host, the thread that watches the sockets may not have run yet.
      pollNow();
    }
    for (const session of this.sessions) session.readLast();
  }

  private identify(address: string): Sender {
    return "path" in this.options.address ? this.senders.local() : this.senders.identify(address);
  }

  private adopt(session: Session, old: StreamListener): void {
    const { protocol } = session;
    old.sessions.delete(session);
    this.sessions.add(session);
    if (old.admission.silent.delete(session)) this.admission.silent.add(session);
    session.host = this;
    session.sender = this.identify(session.sender.address);
    session.attempt(() => {
      this.setOptions(session);
      if (protocol) this.options.protocol.renew(protocol);
    });
  }

  /** For a connection that was let in by the list of allowed senders from before a reload. */
  private checkAgain(session: Session): void {
    const sender = this.identify(session.sender.address);
    session.sender = sender;
    const check = (): void => {
      sender.update();
      if (sender.refusal) session.abort(sender.refusal, explainRefusal(sender.refusal));
    };
    if (sender.wait) session.holdUntil(sender.wait.then(check));
    else check();
  }

  private setOptions(session: Session): void {
    const { address, keepAlive, idleSeconds = 0 } = this.options;
    session.closeWhenIdleFor(idleSeconds);
    if (keepAlive && !("path" in address)) session.accepted.keepAlive(keepAlive);
  }

  private admit(socket: AcceptedSocket, peer: string, sender: Sender): void {
    const session: Session = new StreamSession(socket, sender, peer, this.tls !== undefined, this);
    this.sessions.add(session);
    this.admission.silent.add(session);
    connectionBudget.opened();
    this.context.account.count("sessions.opened");
    if (this.state === "open") session.reader.hold();
    this.throttle.admit(session);
    this.introduce(session).catch((error: unknown) => session.fail(error));
  }

  /** A reload may give the session to another listener during either wait. */
  private async introduce(session: Session): Promise<void> {
    const { peer, wire } = session;
    if (session.sender.wait) await session.sender.wait;
    session.sender.update();
    if (session.sender.refusal) {
      session.host.admission.refusedSender(peer, session.sender.refusal);
      return session.destroy();
    }
    session.reader.release();
    let secure: Duplex | undefined;
    try {
      secure = wire && (await session.host.tls?.accept(wire, peer));
    } catch (error) {
      session.host.admission.refused(peer, "tls", describeError(error), explainHandshake(error).kind);
    }
    if (wire && !secure) session.destroy();
    else session.host.begin(session, secure);
  }

  private begin(session: Session, secure: Duplex | undefined): void {
    if (!session.isOpening) return;
    if (secure) this.admission.silent.delete(session);
    if (this.options.logsOpen) {
      this.context.log.info(`connection from ${session.peer} (${session.origin.fromHost}) opened`);
    }
    this.setOptions(session);
    session.begin(this.options.protocol.create(session), secure);
  }
}
