import { open } from "node:fs/promises";

/**
 * A file that is appended to now and then. It is opened for each append, so it may be rotated at any time.
 * Only its owner can read it, as it holds messages of every facility.
 */
export class JsonLinesFile {
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    readonly path: string,
    /** 0 for no limit. */
    private readonly maxBytes = 0,
  ) {}

  /** Resolves with how many of the records fitted under the limit. No record is cut. */
  append(records: readonly object[]): Promise<number> {
    const done = this.last.then(() => this.write(records));
    this.last = done.catch(() => undefined);
    return done;
  }

  private async write(records: readonly object[]): Promise<number> {
    const file = await open(this.path, "a", 0o600);
    try {
      const { size } = await file.stat();
      let room = this.maxBytes === 0 ? Number.POSITIVE_INFINITY : this.maxBytes - size;
      const lines: string[] = [];
      for (const record of records) {
        const line = `${JSON.stringify(record)}\n`;
        room -= Buffer.byteLength(line);
        if (room < 0) break;
        lines.push(line);
      }
      await file.appendFile(lines.join("")).catch(async (error: unknown) => {
        await file.truncate(size).catch(() => undefined);
        throw error;
      });
      return lines.length;
    } finally {
      await file.close();
    }
  }
}
