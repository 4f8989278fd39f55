import { once } from "node:events";
import { Socket, type SocketConstructorOpts } from "node:net";
import type { Globals } from "../../module/globals.js";
import { describeError } from "../../support/errors.js";
import { MAX_TIMER_MS } from "../../support/timing.js";
import {
  enableKeepAlive,
  type KeepAlive,
  openOutgoingSocket,
  type Placement,
  setUserTimeout,
} from "../../system/network-options.js";
import { type Endpoint, formatEndpoint, resolveHost } from "../ip/endpoint.js";
import type { TlsConnector } from "../tls/connector.js";

export interface DialOptions {
  readonly globals: Globals;
  /** For each address of the target, and again for the TLS handshake. 0 for no limit. */
  readonly timeoutSeconds: number;
  readonly tls: TlsConnector | undefined;
  readonly localAddress: string | undefined;
  readonly keepAlive: KeepAlive | undefined;
  /** TCP_USER_TIMEOUT. 0 keeps the system's default. */
  readonly userTimeoutMs?: number;
  readonly placement?: Placement | undefined;
}

/** Names the target in front of what went wrong with it. */
export function targetError(endpoint: Endpoint, cause: unknown): Error {
  return new Error(`${formatEndpoint(endpoint)}: ${describeError(cause)}`, { cause });
}

/** Runs work that ends when its signal aborts: at the time limit, or when the outer signal does. */
export async function withTimeout<Result>(
  seconds: number,
  what: string,
  outer: AbortSignal,
  work: (signal: AbortSignal) => Promise<Result>,
): Promise<Result> {
  outer.throwIfAborted();
  const inner = new AbortController();
  const giveUp = (): void => inner.abort(outer.reason);
  const timeOut = (): void => inner.abort(new Error(`no ${what} within ${seconds} s`));
  const timer = seconds > 0 ? setTimeout(timeOut, Math.min(seconds * 1000, MAX_TIMER_MS)) : undefined;
  outer.addEventListener("abort", giveUp);
  try {
    return await work(inner.signal);
  } catch (error) {
    throw inner.signal.aborted ? inner.signal.reason : error;
  } finally {
    clearTimeout(timer);
    outer.removeEventListener("abort", giveUp);
  }
}

async function connect(address: string, port: number, options: DialOptions, signal: AbortSignal): Promise<Socket> {
  const { placement, localAddress, keepAlive } = options;
  const fd = placement && openOutgoingSocket("tcp", address.includes(":"), placement);
  // Without `manualStart`, Node would read from the descriptor before it is connected.
  const socket = new Socket((fd === undefined ? {} : { fd, manualStart: true }) as SocketConstructorOpts);
  socket.on("error", () => socket.destroy());
  try {
    await once(socket.connect({ host: address, port, localAddress }), "connect", { signal });
    if (keepAlive) enableKeepAlive(socket, keepAlive);
    if (options.userTimeoutMs) setUserTimeout(socket, options.userTimeoutMs);
    return socket.setNoDelay();
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Connects to the first address of the target that answers. The name is looked up anew each time. */
export async function dial(endpoint: Endpoint, options: DialOptions, signal: AbortSignal): Promise<Socket> {
  const { timeoutSeconds, tls, globals } = options;
  let failure: unknown;
  for (const address of await resolveHost(endpoint.host, globals)) {
    let socket: Socket;
    try {
      socket = await withTimeout(timeoutSeconds, "connection", signal, (limit) =>
        connect(address, endpoint.port, options, limit),
      );
    } catch (error) {
      failure = error;
      continue;
    }
    if (!tls) return socket;
    try {
      const what = "answer to the TLS handshake (does it speak TLS?)";
      return await withTimeout(timeoutSeconds, what, signal, (limit) => tls.secure(socket, endpoint, limit));
    } catch (error) {
      socket.destroy();
      throw error;
    }
  }
  throw failure;
}
