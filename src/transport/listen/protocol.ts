/** What an input of connections gives to its listener, and gets from it. */
import type { Writable } from "node:stream";
import type { Message, Origin } from "../../message/message.js";
import type { Receipt } from "../../message/receipt.js";

/** What an input speaks on its connections. */
export interface ProtocolFactory {
  /** Connections outlive a reload only if this stays the same. */
  readonly name: string;
  create(connection: Connection): StreamProtocol;
  /** Gives this input's settings to a protocol that another factory of the same name has made. */
  renew(protocol: StreamProtocol): void;
}

/** What an input makes of one connection's bytes. */
export interface StreamProtocol {
  /** The chunk is valid only during the call. */
  receive(chunk: Buffer): void;
  /** Nothing more will come: submits what is left. */
  end(): void | Promise<void>;
  /** Called after `end`. The connection stays open until the last replies are written. */
  farewell?(): Promise<void>;
  /** The size of its unfinished frame. */
  readonly heldBytes: number;
}

/** What a protocol sees of its connection. */
export interface Connection {
  readonly origin: Origin;
  /** For replies only. */
  readonly socket: Writable;
  /** Address and port, for notices. */
  readonly peer: string;
  /** Whether bytes may be waiting that it is not reading just now. */
  readonly isBusy: boolean;
  /** Reading stops by itself while something that these messages went to is full. */
  submit(messages: Message[], receipt?: Receipt): void;
  whenClear(): Promise<void>;
  /** Reads nothing more until the work has settled. */
  holdUntil(work: Promise<unknown>): void;
  /** For what a protocol does outside `receive`, as on a timer. If the step throws, the connection ends. */
  attempt(step: () => void): void;
  /** Ends the protocol, then the connection. */
  finish(): void;
  /** Finishes because of the peer, counted as `sessions.aborted.REASON`. */
  abort(reason: string, detail: string): void;
  /** Counts and logs as `abort` does, also if the peer has already closed its side. */
  report(reason: string, detail: string): void;
}
