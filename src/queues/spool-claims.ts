import { join } from "node:path";
import type { Globals } from "../module/globals.js";
import { type QueueSettings, spoolDirectoryOf } from "./parameters.js";

/**
 * Who has which spool within one daemon. A reload can give a spool to a new queue while the old one is still closing;
 * the new one must wait its turn rather than find the spool locked. A config never gives one spool to two queues.
 */
export class SpoolClaims {
  /** By path: when the latest claim ends. */
  private readonly latest = new Map<string, Promise<void>>();

  /** Resolves, once all earlier claims have ended, with the function that ends this one. */
  async claim(settings: QueueSettings | undefined, globals: Globals): Promise<() => void> {
    const name = settings?.["queue.filename"];
    if (name === undefined) return () => undefined;
    const path = join(spoolDirectoryOf(settings, globals) ?? "", name);
    const earlier = this.latest.get(path);
    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => {
      end = resolve;
    });
    this.latest.set(path, ended);
    await earlier;
    return () => {
      if (this.latest.get(path) === ended) this.latest.delete(path);
      end();
    };
  }
}
