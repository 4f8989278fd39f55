import { open } from "node:fs/promises";

/** A file that is appended to now and then. It is opened for each append, so it may be rotated at any time. */
export class JsonLinesFile {
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    readonly path: string,
    /** 0 for no limit. */
    private readonly maxBytes = 0,
    /** Never open to all, as it holds messages of every facility. */
    private readonly mode = 0o600,
  ) {}

  /** Resolves with how many of the records fitted under the limit. No record is cut. */
  append(records: readonly object[]): Promise<number> {
    return this.appendLines(records.map((record) => Buffer.from(`${JSON.stringify(record)}\n`)));
  }

  /** The same for records that are printed already, each with its line feed. */
  appendLines(records: readonly Buffer[]): Promise<number> {
    const done = this.last.then(() => this.write(records));
    this.last = done.catch(() => undefined);
    return done;
  }

  private async write(records: readonly Buffer[]): Promise<number> {
    const file = await open(this.path, "a", this.mode);
    try {
      const { size } = await file.stat();
      let room = this.maxBytes === 0 ? Number.POSITIVE_INFINITY : this.maxBytes - size;
      const lines: Buffer[] = [];
      for (const line of records) {
        room -= line.length;
        if (room < 0) break;
        lines.push(line);
      }
      await file.appendFile(Buffer.concat(lines)).catch(async (error: unknown) => {
        await file.truncate(size).catch(() => undefined);
        throw error;
      });
      return lines.length;
    } finally {
      await file.close();
    }
  }
}
