import { constants, createDeflate, type Deflate } from "node:zlib";
import type { StreamEncoder } from "../forwarding/tcp-link.js";

/** The zlib stream of one connection. */
export class StreamPacker implements StreamEncoder {
  private readonly deflate: Deflate;
  private output: Buffer[] = [];

  constructor(level: number) {
    this.deflate = createDeflate({ level }).on("data", (chunk: Buffer) => this.output.push(chunk));
  }

  /** Gives bytes from which the target can unpack all of the text. */
  pack(text: string): Promise<Buffer> {
    this.deflate.write(text, "latin1");
    return this.flush(constants.Z_SYNC_FLUSH);
  }

  /** Gives the end of the stream. */
  async finish(): Promise<Buffer> {
    const last = await this.flush(constants.Z_FINISH);
    this.discard();
    return last;
  }

  discard(): void {
    this.deflate.destroy();
  }

  private flush(kind: number): Promise<Buffer> {
    const { deflate } = this;
    return new Promise((resolve) => {
      const done = (): void => {
        deflate.off("close", done);
        // A flowing stream can still hold its last output for a tick.
        while (deflate.read() !== null);
        resolve(Buffer.concat(this.output.splice(0)));
      };
      deflate.once("close", done).flush(kind, done);
    });
  }
}
