import type { Bytes } from "../message/bytes.js";

/** Cuts a stream into frames, with the same result however the stream is split into chunks. */
export interface Framer {
  push(chunk: Bytes): void;
  /** Nothing more will come. Hands over what is left of an unfinished frame. */
  end(): void;
  readonly heldBytes: number;
}
