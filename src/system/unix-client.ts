/**
 * Sends datagrams to a unix socket, through the optional package unix-dgram. That must be compiled for each major
 * version of Node, so where it does not load, the addon stands in.
 */
import { type EventEmitter, once } from "node:events";
import { closeSync, writeSync } from "node:fs";
import { setTimeout as delay, setImmediate as nextTurn } from "node:timers/promises";
import { getSystemErrorMap } from "node:util";
import { errorCode } from "../support/errors.js";
import { requireOptional } from "../support/optional-package.js";
import { optionalAddon } from "./addon.js";
import { connectUnixSocket, MAX_SOCKET_PATH_BYTES } from "./sockets.js";

export interface UnixClient {
  /** False if the receiver has no room. */
  trySend(data: Buffer): boolean;
  /** After `trySend` gave false, waits until it is worth trying again. An abort rejects. */
  whenWritable(signal?: AbortSignal): Promise<unknown>;
  close(): void;
}

/** Throws if nothing listens there. */
export type Connect = (path: string) => UnixClient;

interface UnixSocket extends EventEmitter {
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

function throughLibrary(library: Library, path: string): UnixClient {
  const socket = library.createSocket("unix_dgram");
  socket.on("error", ({ code }: { code: number }) => {
    socket.close();
    throw systemError(code);
  });
  socket.connect(path);
  return {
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

function throughAddon(path: string): UnixClient {
  const fd = plainly(() => connectUnixSocket(path));
  let refusals = 0;
  return {
    trySend(data) {
      try {
        plainly(() => writeSync(fd, data));
        refusals = 0;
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

function bestWay(): Connect {
  try {
    const library = requireOptional("unix-dgram") as Library;
    return (path) => throughLibrary(library, path);
  } catch (error) {
    if (optionalAddon() === undefined) throw error;
    return throughAddon;
  }
}

/** Throws if neither the package nor the addon is there. */
export function unixConnector(): Connect {
  const connect = bestWay();
  return (path) => {
    if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) throw new Error("the path is too long for a socket address");
    return connect(path);
  };
}
