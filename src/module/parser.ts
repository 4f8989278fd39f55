import type { Message } from "../message/message.js";
import type { Logger } from "../support/logger.js";
import type { Environment } from "./context.js";

/** What an input knows about its messages. Make one for each input, not for each message. */
export interface ParseHints {
  /** Whether an RFC 3164 header may hold a host name. */
  readonly parseHostname: boolean;
  /** Keeps the time of arrival as the reported time. */
  readonly ignoreTimestamp: boolean;
  /** The zone of times that name none, in minutes east of UTC. Undefined for the daemon's own. */
  readonly defaultOffsetMinutes: number | undefined;
}

/** What becomes of a message that a parser sets apart, in place of going to its input's ruleset. */
export interface Diversion {
  /** The reason under which it is dropped. */
  readonly dropAs: string | undefined;
  readonly ruleset: string | undefined;
  /** A file that gets it as it was received, whatever else becomes of it. */
  readonly file: string | undefined;
}

export interface ParserContext extends Environment {
  /** The config's timezone() objects, in minutes east of UTC. */
  readonly timezones: ReadonlyMap<string, number>;
  readonly log?: Logger;
  /** Gives the function that marks a message for the diversion. Only the daemon has it. */
  diverter?(diversion: Diversion): (message: Message) => void;
}

/**
 * Fills in the message from `message.raw`, whose PRI is already read and ends before `start`.
 * Returns false to leave it to the next parser, unchanged or with a mended `raw` and `msg`.
 */
export type Parser = (message: Message, start: number, hints: ParseHints) => boolean;
