import { constants } from "node:fs";
import { encodeUtf8 } from "../message/bytes.js";
import * as fs from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import { Lock } from "./lock.js";

const APPEND = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NOCTTY;

/** A file that is appended to now and then. It is opened for each append, so it may be rotated at any time. */
export class JsonLinesFile {
  private readonly lock = new Lock();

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
    return this.lock.run(() => this.write(records));
  }

  private async write(records: readonly Buffer[]): Promise<number> {
    const lane = Lane.of(`file ${this.path}`);
    const fd = await lane.callInTime(fs.open, encodeUtf8(this.path), APPEND, this.mode);
    try {
      const { size } = await lane.callInTime(fs.fstat, fd);
      let room = this.maxBytes === 0 ? Number.POSITIVE_INFINITY : this.maxBytes - size;
      const lines: Buffer[] = [];
      for (const line of records) {
        room -= line.length;
        if (room < 0) break;
        lines.push(line);
      }
      try {
        await fs.writeAll(lane, fd, Buffer.concat(lines));
      } catch (error) {
        await lane.callInTime(fs.truncate, fd, size).catch(() => undefined);
        throw error;
      }
      return lines.length;
    } finally {
      fs.closeQuietly(lane, fd);
    }
  }
}
