import type { Bytes } from "../../message/bytes.js";
import type { Endpoint } from "../../transport/endpoint.js";

/** A failure after the first `sent` records had gone out. */
export interface Shortfall {
  readonly sent: number;
  readonly cause: unknown;
}

/** The way to one target. */
export interface Link {
  readonly endpoint: Endpoint;
  readonly isOpen: boolean;
  /** Makes it ready to send, or throws. */
  open(signal: AbortSignal): Promise<void>;
  /** Opens it if need be. It never throws, and is called again only after it has resolved. */
  send(records: readonly Bytes[], signal: AbortSignal): Promise<Shortfall | undefined>;
  /** It can be opened again afterwards. */
  close(): Promise<void>;
}
