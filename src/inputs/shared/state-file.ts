import { open, readFile, rename } from "node:fs/promises";
import type { Account } from "../../stats/account.js";
import { describeError, errorCode } from "../../support/errors.js";

/** What a crash can make an input repeat, against how often it writes. */
export const SAVE_DELAY_MS = 200;

export interface StateOptions {
  readonly delayMs: number;
  readonly mode?: number | undefined;
  readonly sync?: boolean;
}

/** An input's saved position. It is replaced whole, so a crash leaves the old one or the new one. */
export class StateFile {
  private timer: NodeJS.Timeout | undefined = undefined;
  private writing: Promise<void> = Promise.resolve();
  private dirty = false;

  constructor(
    readonly path: string,
    private readonly render: () => string,
    private readonly account: Account,
    private readonly options: StateOptions,
  ) {}

  /** Undefined if there is none. */
  async read(): Promise<string | undefined> {
    try {
      return await readFile(this.path, "utf8");
    } catch (error) {
      if (errorCode(error) === "ENOENT") return undefined;
      throw error;
    }
  }

  changed(): void {
    this.dirty = true;
    this.timer ??= setTimeout(() => void this.flush(), this.options.delayMs);
  }

  flush(): Promise<void> {
    this.writing = this.writing.then(() => this.write());
    return this.writing;
  }

  private async write(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    if (!this.dirty) return;
    this.dirty = false;
    const text = this.render();
    try {
      const file = await open(`${this.path}.new`, "w", this.options.mode ?? 0o600);
      try {
        await file.writeFile(text);
        if (this.options.sync) await file.sync();
      } finally {
        await file.close();
      }
      await rename(`${this.path}.new`, this.path);
    } catch (error) {
      this.dirty = true;
      this.account.notice(
        "state",
        `cannot save its position, so a restart will repeat messages: ${describeError(error)}`,
      );
    }
  }
}
