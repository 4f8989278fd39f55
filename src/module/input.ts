import type { Bytes } from "../message/bytes.js";
import type { Message } from "../message/message.js";
import type { Terms } from "../message/receipt.js";
import type { InputAccount } from "../stats/ledger.js";
import type { ModuleContext } from "./context.js";
import type { ParseHints } from "./parser.js";

/** Applies the global options on control characters to received text. */
export interface Sanitizer {
  /** Drops one final NUL, then one final LF and, if the config asks, one CR, and escapes what remains. */
  clean(raw: Bytes): Bytes;
  /** Escapes only. */
  escape(text: Bytes): Bytes;
  /** Whether `clean` would leave every part of this text alone. One scan of a batch saves one of each message. */
  isClean(batch: Bytes, mayHaveControlBytes?: boolean): boolean;
  /** The same for a batch whose line feeds are delimiters, and will be cut out. Its `source` is quicker to scan. */
  isCleanLines(batch: Bytes, source?: Uint8Array): boolean;
}

/** It stays valid over a reload; the rules behind it change between two batches. */
export interface InputContext extends ModuleContext {
  readonly account: InputAccount;
  readonly sanitizer: Sanitizer;
  /** An input that has read `hostname` is replaced when the name changes. One that asks here each time goes on. */
  readonly currentHostname: Bytes;
  /** Reads the PRI of `message.raw`, then runs the parsers of the input's ruleset. It never refuses a message. */
  parse(message: Message, hints: ParseHints): void;
  /**
   * Runs the rules on a batch, at once, and counts it. The array is the daemon's from then on.
   * False means that something downstream is full: a source that can wait stops reading until `whenClear`.
   */
  submit(messages: Message[], terms?: Terms): boolean;
  whenClear(): Promise<void>;
  /** Counts and reports a message over the size limit, as `oversizemsg.*` asks. Cutting it is the input's job. */
  oversize(message: Message): void;
}

/** A text that `logweir explain` gives to an input, with what the user says of its way there. */
export interface Sample {
  readonly text: Bytes;
  /** The sender's address and name. */
  readonly address: string | undefined;
  readonly name: string | undefined;
  /** The socket or file, if the input has a pattern for them. */
  readonly path: string | undefined;
}

export interface Input {
  /**
   * Called at a reload, before `open`, with each input that is about to stop. It takes the sockets that it would
   * otherwise have to bind again, and may submit from then on. Returns whether it took any.
   * An input that has this method opens without waiting for the old one to close, and may be stopped before its
   * `open` has finished.
   */
  takeOver?(old: Input): boolean;
  /**
   * Opens what needs privileges (sockets, ports, devices) but submits nothing yet. A failure that may pass (an absent
   * device, a port in use) is the input's to report with `account.down` and to retry. Throwing gives the input up.
   * The daemon does not wait long for it, so `start` may come well after the other inputs have started.
   */
  open(): void | Promise<void>;
  /** Begins to submit. Privileges may have been dropped since `open`. */
  start(): void;
  /** On SIGHUP and after a reload: reads certificates again, reopens files. */
  refresh?(): void | Promise<void>;
  /** Called when the daemon stops, before the `stop` of any input. It must not throw. */
  willShutDown?(): void;
  /** Stops reading and submits all that was already received. Receipts may still settle afterwards. */
  stop(): void | Promise<void>;
  /** Called after `stop`, once the receipts have settled or time is up: last acknowledgements, checkpoints. */
  close?(): void | Promise<void>;
  /** Called instead of all the others if the reload that made the input is refused. */
  discard?(): void;
}
