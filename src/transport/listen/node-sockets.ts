/** Node's own sockets, for a host without the addon. Each reads a few times 64 KiB ahead of its owner. */
import { once } from "node:events";
import { type AddressInfo, createServer, type ListenOptions, type Socket } from "node:net";
import type { Writable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { monotonicMs } from "../../support/timing.js";
import { enableKeepAlive, type KeepAlive } from "../../system/network-options.js";
import { unmapped } from "../ip/endpoint.js";
import type { AcceptedSocket, AcceptHandler, ListeningSocket, NoBytes } from "./sockets.js";

class NodeSocket implements AcceptedSocket {
  readonly peerAddress: string;
  readonly peerPort: number;
  onReadable = (): void => {};
  /** What to say once all that Node has read is taken. */
  private atEnd: NoBytes = "empty";
  /** Taken from Node and not yet read. Given back, it would let Node read on without bound, and be lost at a reset. */
  private rest: Buffer | null = null;

  constructor(private readonly socket: Socket) {
    this.peerAddress = unmapped(socket.remoteAddress ?? "");
    this.peerPort = socket.remotePort ?? 0;
    const didEnd = (cause: NoBytes): void => {
      this.atEnd = cause;
      this.onReadable();
    };
    socket.on("readable", () => this.onReadable());
    socket.on("end", () => didEnd("ended")).on("error", didEnd);
  }

  read(into: Buffer, start: number, end: number): number | NoBytes {
    const chunk = this.rest ?? (this.socket.read() as Buffer | null);
    if (chunk === null) return this.atEnd;
    const count = chunk.copy(into, start, 0, end - start);
    this.rest = count < chunk.length ? chunk.subarray(count) : null;
    return count;
  }

  openOutput(): Writable {
    return this.socket.setNoDelay();
  }

  keepAlive(settings: KeepAlive): void {
    enableKeepAlive(this.socket, settings);
  }

  close(): void {
    this.socket.destroy();
  }
}

export async function listenWithNode(options: ListenOptions, handler: AcceptHandler): Promise<ListeningSocket> {
  let count = 0;
  const server = createServer({ pauseOnConnect: true, allowHalfOpen: true }, (socket) => {
    count++;
    // A peer that has already reset the connection has no address.
    if (options.path === undefined && socket.remoteAddress === undefined) socket.destroy();
    else handler.accepted(new NodeSocket(socket));
  });
  await once(server.listen(options), "listening");
  server.on("error", (error) => handler.failed(error));
  return {
    port: (server.address() as AddressInfo | null)?.port ?? 0,
    // Node has no call for it, so the length that it began with stays.
    setBacklog() {},
    async acceptWaiting(deadlineMs) {
      await nextTurn();
      // Node takes one connection in each turn of the event loop.
      for (let before = -1; before !== count && monotonicMs() < deadlineMs; await nextTurn()) before = count;
    },
    close: () => server.close(),
  };
}
