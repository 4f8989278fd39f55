/**
 * Sends datagrams to a unix socket, through the optional package unix-dgram. That must be compiled for each major
 * version of Node, so where it does not load, the addon stands in.
 */
import { type EventEmitter, once } from "node:events";
// biome-ignore lint/style/noRestrictedImports: the descriptor is a non-blocking socket.
import { closeSync, writeSync } from "node:fs";
import { setTimeout as delay, setImmediate as nextTurn } from "node:timers/promises";
import { getSystemErrorMap } from "node:util";
import { encodeUtf8 } from "../message/bytes.js";
import { errorCode, reasonOf } from "../support/errors.js";
import { requireOptional } from "../support/optional-package.js";
import { STALL_MS, settlesWithin } from "../support/timing.js";
import { optionalAddon } from "./addon.js";
import { stat } from "./file-calls.js";
import { Lane } from "./lane.js";
import { openUnixSocketIn, type UnixSocketType } from "./network-options.js";
import { connect, connectUnixSocket, MAX_SOCKET_PATH_BYTES, openUnixSocket } from "./sockets.js";

export interface UnixClient {
  /** False if the receiver has no room. On a stream a part may be sent by then, so the same data must be tried again. */
  trySend(data: Buffer): boolean;
  /** After `trySend` gave false, waits until it is worth trying again. An abort rejects. */
  whenWritable(signal?: AbortSignal): Promise<unknown>;
  close(): void;
}

/** Throws if nothing listens there. */
export type Connect = (path: string) => UnixClient;

interface Unconnected extends UnixClient {
  readonly fd: number;
  /** Waits for the path's file system. */
  connect(path: string): void;
}

interface UnixSocket extends EventEmitter {
  readonly fd: number;
  /** Whether `send` takes no address. */
  connected: boolean;
  connect(path: string): void;
  /** Calls back before it returns. */
  send(data: Buffer, done: (error?: { readonly code: number }) => void): void;
  close(): void;
}

interface Library {
  createSocket(type: string): UnixSocket;
}

/** unix-dgram's code for a full queue. Its other codes are negative errno values. */
const CONGESTED = 1;
/** The addon's socket cannot be waited for. It is tried in so many turns of the event loop, then at growing pauses. */
const EAGER_TRIES = 8;
const MAX_POLL_MS = 50;

function systemError(errno: number): Error {
  const [code, text] = getSystemErrorMap().get(errno) ?? [undefined, `error ${errno}`];
  return Object.assign(new Error(text), { code });
}

function throughLibrary(library: Library): Unconnected {
  const socket = library.createSocket("unix_dgram");
  // The addon may be the one that connects it.
  socket.connected = true;
  socket.on("error", ({ code }: { code: number }) => {
    throw systemError(code);
  });
  return {
    fd: socket.fd,
    connect: (path) => socket.connect(path),
    trySend(data) {
      let code: number | undefined;
      socket.send(data, (error) => {
        code = error?.code;
      });
      if (code !== undefined && code !== CONGESTED) throw systemError(code);
      return code === undefined;
    },
    whenWritable: (signal) => once(socket, "writable", { signal }),
    close: () => socket.close(),
  };
}

/** Gives a failed call the same short text that it has through the library. */
function plainly<Value>(call: () => Value): Value {
  try {
    return call();
  } catch (error) {
    const { errno } = error as NodeJS.ErrnoException;
    throw errno === undefined ? error : systemError(errno);
  }
}

function throughAddon(open = openUnixSocket): Unconnected {
  const fd = plainly(open);
  let refusals = 0;
  let sentBytes = 0;
  return {
    fd,
    connect: (path) => plainly(() => connectUnixSocket(path, fd)),
    trySend(data) {
      try {
        sentBytes += plainly(() => writeSync(fd, data.subarray(sentBytes)));
        refusals = sentBytes < data.length ? 1 : 0;
        if (refusals === 0) sentBytes = 0;
      } catch (error) {
        if (errorCode(error) !== "EAGAIN") throw error;
        refusals++;
      }
      return refusals === 0;
    },
    whenWritable: (signal) =>
      refusals <= EAGER_TRIES
        ? nextTurn(undefined, { signal })
        : delay(Math.min(refusals - EAGER_TRIES, MAX_POLL_MS), undefined, { signal }),
    close: () => closeSync(fd),
  };
}

/** Throws if neither the package nor the addon is there. */
function bestWay(): () => Unconnected {
  try {
    const library = requireOptional("unix-dgram") as Library;
    return () => throughLibrary(library);
  } catch (error) {
    if (optionalAddon() === undefined) throw error;
    return throughAddon;
  }
}

/** For commands, which may wait for the path's file system. */
export function unixConnector(): Connect {
  const open = bestWay();
  return (path) => {
    if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) throw new Error("the path is too long for a socket address");
    const client = open();
    try {
      client.connect(path);
      return client;
    } catch (error) {
      client.close();
      throw error;
    }
  };
}

/** Connects to one path for the daemon, which must not wait for the path's file system. */
export class UnixDialer {
  private readonly open: () => Unconnected;
  private readonly lane: Lane;
  /** Attempts that were given up, and whose call has yet to return. */
  private hungAttempts = 0;

  /** A path that begins with @ is an abstract name. */
  constructor(
    private readonly path: string,
    type: UnixSocketType = "DGRAM",
    namespace?: string,
  ) {
    const isPlain = type === "DGRAM" && namespace === undefined;
    this.open = isPlain ? bestWay() : () => throughAddon(() => openUnixSocketIn(namespace, type));
    this.lane = Lane.of(`unix socket ${path}`);
  }

  /** Rejects if nothing listens there. */
  async connect(): Promise<UnixClient> {
    const noAnswer = (): Error => new Error(`its file system has not answered for ${STALL_MS / 1000} s`);
    if (this.hungAttempts > 0) throw noAnswer();
    const client = this.open();
    const connecting = this.connectInLane(client);
    if (await settlesWithin(connecting, STALL_MS)) return connecting;
    this.hungAttempts++;
    // The socket stays open until the call returns, or its number could come to mean another.
    connecting
      .then(client.close, () => undefined)
      .finally(() => {
        this.hungAttempts--;
      });
    throw noAnswer();
  }

  /** Closes the client if it fails. */
  private async connectInLane(client: Unconnected): Promise<UnixClient> {
    const { lane, path } = this;
    try {
      if (optionalAddon()) {
        await lane.call(connect, encodeUtf8(path), client.fd);
      } else {
        // The package can only connect on this thread, so it does that right after the file system has answered.
        await lane.call(stat, encodeUtf8(path));
        client.connect(path);
      }
      return client;
    } catch (error) {
      client.close();
      throw new Error(reasonOf(error));
    }
  }
}
