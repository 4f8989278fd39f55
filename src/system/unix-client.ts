/** Sends datagrams to a unix socket, through the optional package unix-dgram. */
import { type EventEmitter, once } from "node:events";
import { getSystemErrorMap } from "node:util";
import { requireOptional } from "../support/optional-package.js";
import { MAX_SOCKET_PATH_BYTES } from "./sockets.js";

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

let library: Library | undefined;

/** Throws if it is missing. */
export function loadUnixDgram(): Library {
  library ??= requireOptional("unix-dgram") as Library;
  return library;
}

function systemError(errno: number): Error {
  const [code, text] = getSystemErrorMap().get(errno) ?? [undefined, `error ${errno}`];
  return Object.assign(new Error(text), { code });
}

export class UnixClient {
  private readonly socket: UnixSocket;

  /** Throws if nothing listens there. */
  constructor(path: string) {
    if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) throw new Error("the path is too long for a socket address");
    this.socket = loadUnixDgram().createSocket("unix_dgram");
    this.socket.on("error", ({ code }: { code: number }) => {
      this.close();
      throw systemError(code);
    });
    this.socket.connect(path);
  }

  /** False if the receiver has no room. */
  trySend(data: Buffer): boolean {
    let code: number | undefined;
    this.socket.send(data, (error) => {
      code = error?.code;
    });
    if (code !== undefined && code !== CONGESTED) throw systemError(code);
    return code === undefined;
  }

  /** After `trySend` gave false, waits until it is worth trying again. An abort rejects. */
  async whenWritable(signal?: AbortSignal): Promise<void> {
    await once(this.socket, "writable", { signal });
  }

  close(): void {
    this.socket.close();
  }
}
