import type { Bytes } from "../message/bytes.js";
import { Lane } from "../system/lane.js";
import type { LineSettings, Note } from "./line-settings.js";
import type { TelnetMode } from "./telnet.js";

/** A link refuses further writes while this much has yet to be sent. */
export const MAX_UNSENT_BYTES = 65_536;

export interface DeviceOptions {
  readonly line: LineSettings;
  /** The shortest silence that matters to the reader. */
  readonly shortestGapMs: number;
  readonly note: Note;
  /** The hardware or the kernel lost input this many times. */
  readonly overran?: (count: number) => void;
  readonly receivedBreaks?: (count: number) => void;
  /** The config asks to talk to the device. Otherwise a port is opened for reading only, and no option is answered. */
  readonly writes?: boolean;
  readonly telnet?: TelnetMode;
}

/** Each device has a lane of its own, so any number of them may hang. */
export function laneOf(path: string): Lane {
  return Lane.of(`device ${path}`);
}

export interface LinkListener {
  /** The chunk is valid during the call only. */
  data(chunk: Buffer): void;
  /** A FIFO's writer has left. The link stays open for the next one. */
  writerLeft(): void;
  /** The file system of the device's path has stopped answering, or (without a cause) answers again. Reading goes on. */
  pathHangs?(cause: Error | undefined): void;
  /** A TCP peer has sent all, but may still listen. The connection stays open a little, until this resolves. */
  lastWrites?(): Promise<void> | undefined;
  /** The link has closed by itself. Nothing follows. */
  lost(cause: unknown): void;
}

/** An open way to a device. */
export interface Link {
  /** The address of the other end of a TCP connection. */
  readonly peer: string | undefined;
  /** Whether the sender is held back while nobody reads. If not, a pause would lose bytes unseen. */
  readonly canWait: boolean;
  /** Whether line settings apply to it. */
  readonly isTty: boolean;
  start(listener: LinkListener): void;
  /** Never waits. False means that the bytes were not taken, as the link is closed or too much is unsent. */
  write?(bytes: Bytes): boolean;
  sendBreak?(): Promise<void>;
  /** Changes a tty's rate without closing it, which would drop DTR and reset some devices. */
  setBaud?(baud: number): unknown;
  /** Takes other options while it stays open, which may change `canWait`. If that fails, the link is lost. */
  reconfigure?(options: DeviceOptions): Promise<void>;
  pause(): void;
  resume(): void;
  /** Reads at once what the link might otherwise not notice within a turn of the event loop. */
  catchUp(): void;
  close(): void;
}
