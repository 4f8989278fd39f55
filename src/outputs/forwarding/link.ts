import type { Bytes } from "../../message/bytes.js";
import { STALL_MS } from "../../support/timing.js";
import type { Endpoint } from "../../transport/ip/endpoint.js";

/**
 * How long a target may take no data while there is another to try. It is a second less than STALL_MS, so that the next
 * target is tried before the action counts as down.
 */
export const TURN_SECONDS = STALL_MS / 1000 - 1;

/** A failure after the first `sent` records had gone out. */
export interface Shortfall {
  readonly sent: number;
  readonly cause: unknown;
}

/** The records of a batch. Each is rendered when it is asked for, so that only those of one write are in memory. */
export interface Records {
  readonly length: number;
  at(index: number): Bytes;
  /** The address to send it from, for a link that spoofs. */
  sourceAt?(index: number): string | undefined;
}

export interface Sending {
  readonly signal: AbortSignal;
  readonly progress: () => void;
  /** Another target could have the records, so one that stops reading is not waited for. */
  readonly hasAlternative: boolean;
}

/** Sends records to one target. */
export interface Link {
  readonly endpoint: Endpoint;
  readonly isOpen: boolean;
  /** Makes it ready to send, or throws. */
  open(signal: AbortSignal): Promise<void>;
  /** Opens it if need be. It never throws, and is called again only after it has resolved. */
  send(records: Records, sending: Sending): Promise<Shortfall | undefined>;
  /** It can be opened again afterwards. */
  close(): Promise<void>;
}
