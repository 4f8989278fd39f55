/** A program's standard input. */
// biome-ignore lint/style/noRestrictedImports: the descriptor is a non-blocking pipe.
import { closeSync, writeSync } from "node:fs";
import type { Writable } from "node:stream";
import { errorCode } from "../../support/errors.js";
import { bytesInPipe, type Pipe } from "../../system/pipes.js";

export interface Stdin {
  /** Never waits. Returns how many of the bytes it took. */
  offer(data: Buffer): number;
  /** The bytes that were taken and that the program has not read. */
  readonly unread: number;
  /** The program sees the end of its input. */
  end(): void;
  free(): void;
}

/** Holds the reading end too, so that what a dead program has not read can still be counted. */
export class PipeStdin implements Stdin {
  constructor(private readonly pipe: Pipe) {}

  offer(data: Buffer): number {
    try {
      return writeSync(this.pipe.writing, data);
    } catch (error) {
      if (errorCode(error) === "EAGAIN") return 0;
      throw error;
    }
  }

  get unread(): number {
    return bytesInPipe(this.pipe);
  }

  end(): void {
    closeSync(this.pipe.writing);
  }

  free(): void {
    closeSync(this.pipe.reading);
  }
}

/** Serves where the addon is missing. What the kernel has taken counts as read. */
export class StreamStdin implements Stdin {
  readonly unread = 0;

  constructor(private readonly stream: Writable) {
    // A broken stream takes nothing more, which is all that its writer needs to know.
    stream.on("error", () => undefined);
  }

  offer(data: Buffer): number {
    const { stream } = this;
    if (!stream.writable || stream.writableLength > 0) return 0;
    stream.write(data);
    return stream.errored ? 0 : data.length;
  }

  end(): void {
    this.stream.end();
  }

  free(): void {
    this.stream.destroy();
  }
}
