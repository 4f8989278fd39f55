import { resolve } from "node:path";
import { toBuffer } from "../message/bytes.js";
import { describeError } from "../support/errors.js";
import { DatagramSocket } from "../system/datagrams.js";
import { callNow } from "../system/lane.js";
import {
  type BoundSocket,
  bindArguments,
  bindSocketFile,
  placeOfPath,
  removeArguments,
  removeSocketFile,
} from "../system/socket-files.js";
import { Channel } from "./channel.js";

/** Beyond this, reading pauses and senders wait in the kernel. */
const MAX_WAITING_BYTES = 4 << 20;
const OVERHEAD_BYTES = 256;

export interface Datagram {
  readonly data: Buffer;
  /** Whether it was cut at `maxBytes`. */
  readonly truncated: boolean;
  /** The kernel's word on the sender. The pid is 0 for a sender outside our pid namespace. */
  readonly pid: number;
  readonly uid: number;
  readonly gid: number;
  /** When the kernel queued it. */
  readonly time: Date;
}

export interface DatagramOptions {
  /** 65,536 by default. */
  readonly maxBytes?: number;
}

/** Leaving the loop closes it. */
export interface LocalSocket extends AsyncIterable<Datagram> {
  /** Removes the socket. The loop ends after the datagrams that had arrived. */
  close(): void;
}

/** Binds a unix datagram socket that every user may write to. Throws if another process is listening there. */
export function listenDatagrams(path: string, { maxBytes = 65_536 }: DatagramOptions = {}): LocalSocket {
  if (!Number.isInteger(maxBytes) || maxBytes < 1) throw new RangeError("maxBytes must be a positive integer");
  const place = placeOfPath(resolve(path));
  let bound: BoundSocket;
  try {
    bound = callNow(bindSocketFile, ...bindArguments(place, { makesFolders: false }));
  } catch (cause) {
    throw new Error(`cannot listen on ${path}: ${describeError(cause)}`, { cause });
  }
  const socket = new DatagramSocket(bound.fd);
  let open = true;
  const close = (): void => {
    if (!open) return;
    open = false;
    try {
      callNow(removeSocketFile, ...removeArguments(place, bound.file));
    } finally {
      socket.refuse();
      socket.close();
      channel.end();
    }
  };
  const channel = new Channel<Datagram>({ drained: () => socket.resume(), abandoned: close });
  socket.start({ maxBytes }, (batch, first, end) => {
    for (let row = first; row < end; row++) {
      const data = toBuffer(batch.datagram(row));
      const { pid, uid, gid } = batch.localSender(row);
      const time = new Date(batch.time(row).unixMs);
      channel.push(
        { data, truncated: batch.sentBytes(row) > data.length, pid, uid, gid, time },
        data.length + OVERHEAD_BYTES,
      );
    }
    if (channel.bytes > MAX_WAITING_BYTES) socket.pause();
  });
  return { close, [Symbol.asyncIterator]: () => channel };
}
