/**
 * An input that accepts connections and gives each to a protocol. It owns all that does not depend on the protocol:
 * binding, limits, the check of the sender, TLS, back-pressure and draining at the end.
 */
import { once } from "node:events";
import type { Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Message } from "../../message/message.js";
import type { Receipt } from "../../message/receipt.js";
import type { Input, InputContext } from "../../module/input.js";
import { describeError } from "../../support/errors.js";
import { monotonicMs, settlesWithin, sleep } from "../../support/timing.js";
import { enableKeepAlive, type KeepAlive } from "../../system/network-options.js";
import { formatEndpoint, unmapped } from "../endpoint.js";
import type { TlsAcceptor } from "../tls/acceptor.js";
import { explainHandshake } from "../tls/failure.js";
import { Binder } from "./binder.js";
import { SenderTracker } from "./sender-tracker.js";
import { type Sender, type SenderOptions, Senders } from "./senders.js";
import { SessionBudget } from "./session-budget.js";
import { type BoundServer, bindServers, type TcpAddress, type UnixAddress } from "./stream-server.js";
import { type Connection, type SessionHost, type StreamProtocol, StreamSession } from "./stream-session.js";
import { StreamThrottle } from "./stream-throttle.js";

/** Keeps the connections of one input to about 64 MB. */
export const DEFAULT_MAX_SESSIONS = 16_384;
/** At the session limit, a connection that has sent nothing for this long makes room for a new one. */
const SILENT_GRACE_MS = 5000;
/** At the end, reading goes on until nothing has come for this long. */
const QUIET_MS = 20;
/** The most to read at the end while downstream is full. */
const MAX_DRAIN_OVERRUN_BYTES = 32 * 2 ** 20;
const LAST_REPLIES_MS = 250;

export interface StreamListenerOptions extends SenderOptions {
  readonly address: TcpAddress | UnixAddress;
  readonly protocol: (connection: Connection) => StreamProtocol;
  /** The most that one protocol holds of an unfinished frame. */
  readonly maxFrameBytes: number;
  readonly tls?: TlsAcceptor | undefined;
  readonly maxSessions?: number | undefined;
  readonly maxConnectionsPerSecond?: number | undefined;
  readonly idleSeconds?: number | undefined;
  readonly keepAlive?: KeepAlive | undefined;
  /** Reading never stops, and what a full queue cannot take is dropped there. */
  readonly neverWaits?: boolean | undefined;
  /** Peers send again what was not acknowledged, so there is no need to drain their connections at the end. */
  readonly acknowledges?: boolean | undefined;
  readonly logsOpen?: boolean | undefined;
  readonly logsClose?: boolean | undefined;
  /** Called once all is submitted. */
  readonly stopped?: () => void;
}

export class StreamListener implements Input, SessionHost {
  private state: "open" | "started" | "stopping" = "open";
  private servers: readonly BoundServer[] = [];
  private readonly sessions = new Set<StreamSession>();
  /** Those that have sent nothing yet, oldest first. */
  private readonly silent = new Set<StreamSession>();
  private readonly binder: Binder;
  private readonly senders: Senders;
  private readonly throttle: StreamThrottle;
  private readonly budget: SessionBudget;
  private readonly tracker: SenderTracker | undefined;
  private bytesRead = 0;
  private congestedAtBytes = Number.POSITIVE_INFINITY;
  private second = { endsAtMs: 0, connections: 0 };

  constructor(
    private readonly options: StreamListenerOptions,
    readonly context: InputContext,
  ) {
    this.senders = new Senders(options, context);
    this.throttle = new StreamThrottle(this.sessions, context);
    this.budget = context.shared("session-budget", () => new SessionBudget());
    this.budget.allowFramesOf(options.maxFrameBytes);
    this.tracker = context.globals["senders.keepTrack"] ? new SenderTracker(context) : undefined;
    const bind = async (): Promise<void> => {
      await options.tls?.load();
      this.servers = await bindServers(options.address, context, (socket) => this.accept(socket));
    };
    this.binder = new Binder(context, [bind]);
    context.account.gauge("sessions.open", () => this.sessions.size);
    context.account.gauge("bytes.received", () => this.bytesRead);
  }

  async open(): Promise<void> {
    await this.senders.load();
    await this.binder.open();
  }

  start(): void {
    this.state = "started";
    for (const session of this.sessions) session.release();
  }

  async refresh(): Promise<void> {
    await this.options.tls?.refresh();
  }

  async stop(): Promise<void> {
    const drains = this.state === "started" && !this.options.acknowledges;
    const deadlineMs = monotonicMs() + this.context.globals["inputs.timeout.shutdown"] * 0.7;
    await this.binder.stop();
    // One more poll, for the connections that the kernel has already accepted.
    if (drains) await nextTurn().then(() => nextTurn());
    this.state = "stopping";
    for (const server of this.servers) server.close();
    this.throttle.resumeAll();
    if (drains) await this.drain(deadlineMs);
    await Promise.all([...this.sessions].map((session) => session.finish()));
    this.tracker?.stop();
    this.options.stopped?.();
  }

  async close(): Promise<void> {
    const sockets = [...this.sessions].map(({ socket }) => socket).filter((socket) => !socket.destroyed);
    if (this.options.acknowledges) {
      await settlesWithin(Promise.allSettled(sockets.map((socket) => once(socket, "close"))), LAST_REPLIES_MS);
    }
    for (const socket of sockets) socket.destroy();
  }

  submit(session: StreamSession, messages: Message[], receipt: Receipt | undefined): void {
    const canWait = !this.options.neverWaits;
    this.tracker?.record(session.origin.fromHost, messages.length);
    if (this.context.submit(messages, { canWait, receipt }) || !canWait) return;
    if (this.state === "stopping") this.congestedAtBytes = Math.min(this.congestedAtBytes, this.bytesRead);
    else this.throttle.congested(session);
  }

  whenClear(): Promise<void> {
    return this.throttle.whenClear();
  }

  didRead(session: StreamSession, bytes: number): void {
    this.bytesRead += bytes;
    this.silent.delete(session);
    this.budget.record(session);
    this.throttle.didRead(bytes);
    if (this.bytesRead - this.congestedAtBytes > MAX_DRAIN_OVERRUN_BYTES) session.hold();
  }

  didClose(session: StreamSession): void {
    if (!this.sessions.delete(session)) return;
    this.silent.delete(session);
    this.throttle.forget(session);
    this.budget.release(session);
    this.budget.connections--;
    this.context.account.count("sessions.closed");
    if (this.options.logsClose) this.context.log.info(`connection from ${session.peer} closed`);
  }

  /** Senders that watch their connection stop at our FIN, so all that they wrote is read. */
  private async drain(deadlineMs: number): Promise<void> {
    for (const session of this.sessions) if (!session.isOpening) session.socket.end();
    for (let before = -1; this.sessions.size > 0 && monotonicMs() < deadlineMs; ) {
      if (before === this.bytesRead && ![...this.sessions].some((session) => session.isBusy)) return;
      before = this.bytesRead;
      await sleep(QUIET_MS);
      await nextTurn();
    }
  }

  private accept(socket: Socket): void {
    const { address } = this.options;
    const { remoteAddress, remotePort = 0 } = socket;
    const isLocal = "path" in address;
    // A peer that has already reset the connection has no address.
    if (!isLocal && remoteAddress === undefined) return void socket.destroy();
    const host = unmapped(remoteAddress ?? "");
    const peer = isLocal ? address.path : formatEndpoint({ host, port: remotePort });
    const sender = isLocal ? this.senders.local() : this.senders.identify(host);
    // A forbidden sender uses up nobody's allowance.
    const forbidden = !sender.wait && sender.refusal !== undefined;
    const limit = forbidden ? undefined : this.limitReached();
    if (forbidden) this.refuseSender(socket, peer, sender);
    else if (limit) this.refuse(socket, peer, ...limit);
    else this.admit(socket, peer, sender);
  }

  private admit(socket: Socket, peer: string, sender: Sender): void {
    const { address, tls, keepAlive } = this.options;
    if (keepAlive && !("path" in address)) enableKeepAlive(socket, keepAlive);
    const session = new StreamSession(socket, sender, peer, tls !== undefined, this);
    this.sessions.add(session);
    this.silent.add(session);
    this.budget.connections++;
    this.context.account.count("sessions.opened");
    if (this.state === "open") session.hold();
    this.throttle.admit(session);
    void this.introduce(session);
  }

  private async introduce(session: StreamSession): Promise<void> {
    const { tls, protocol, idleSeconds = 0, logsOpen } = this.options;
    const { sender, peer } = session;
    if (sender.wait) await sender.wait;
    sender.update();
    if (sender.refusal) return this.refuseSender(session.socket, peer, sender);
    if (tls) {
      try {
        const secure = await tls.accept(session.socket, peer);
        if (!secure) return void session.socket.destroy();
        session.adopt(secure);
        this.silent.delete(session);
      } catch (error) {
        return this.refuse(session.socket, peer, "tls", describeError(error), explainHandshake(error).kind);
      }
    }
    if (!session.isOpening || session.socket.destroyed) return void session.socket.destroy();
    if (logsOpen) this.context.log.info(`connection from ${peer} (${sender.origin.fromHost}) opened`);
    session.begin(protocol(session), idleSeconds);
  }

  private limitReached(): [reason: string, detail: string] | undefined {
    const { maxSessions = DEFAULT_MAX_SESSIONS, maxConnectionsPerSecond = 0 } = this.options;
    const nowMs = monotonicMs();
    if (nowMs >= this.second.endsAtMs) this.second = { endsAtMs: nowMs + 1000, connections: 0 };
    if (maxConnectionsPerSecond > 0 && ++this.second.connections > maxConnectionsPerSecond) {
      return ["rate", `more than ${maxConnectionsPerSecond} new connections a second`];
    }
    if (this.sessions.size < maxSessions && this.budget.hasRoom) return undefined;
    const [oldest] = this.silent;
    if (oldest && nowMs - oldest.openedAtMs > SILENT_GRACE_MS && !oldest.isHeld) {
      oldest.abort("silent", "it has sent nothing, and another needs its place");
      oldest.socket.destroy();
      this.didClose(oldest);
      return undefined;
    }
    if (this.budget.hasRoom) return ["limit", `${maxSessions} sessions are open; raise maxSessions`];
    return ["limit", "too few file descriptors are left; raise maxOpenFiles"];
  }

  private refuseSender(socket: Socket, peer: string, { refusal }: Sender): void {
    const forbidden = refusal === "sender-not-allowed";
    const detail = forbidden ? "$AllowedSender does not list it" : "its DNS name poses as an address";
    const quiet = forbidden && !this.context.globals["net.permitACLWarning"];
    this.refuse(socket, peer, String(refusal), quiet ? undefined : detail);
  }

  private refuse(socket: Socket, peer: string, reason: string, detail: string | undefined, kind = reason): void {
    const { account } = this.context;
    socket.destroy();
    account.count(`sessions.refused.${reason}`);
    if (detail !== undefined) account.notice(`refused ${kind}`, `refused the connection from ${peer}: ${detail}`);
  }
}
