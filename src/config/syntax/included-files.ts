/** Reads what one include statement names, all at once, so that the parser runs again only for each level of nesting. */
import { constants } from "node:fs";
import { join, resolve } from "node:path";
import { hasWildcard } from "../../support/glob.js";
import { expandGlob } from "../../system/expand-glob.js";
import { typeOf } from "../../system/file-calls.js";
import { prefetched } from "../../system/prefetch.js";
import { namesIn, readUserFile, realPathOf, statusOf } from "../../system/user-files.js";
import { MAX_CONFIG_BYTES } from "./limits.js";

/** `identity` is the real path. A folder's content is the names of its entries. */
export type IncludedFile =
  | { readonly name: string; readonly identity: string; readonly content: Buffer | string[] }
  | { readonly name: string; readonly error: unknown };

export class IncludedFiles {
  private bytes = 0;

  constructor(readonly baseDirectory: string) {}

  /** A pattern that matches nothing is no error, so an empty rsyslog.d is fine. */
  matching(pattern: string): IncludedFile[] {
    return this.fetch(`pattern ${pattern}`, pattern, async () => {
      if (!hasWildcard(pattern)) return [pattern];
      return expandGlob(resolve(this.baseDirectory.replace(/[\\*?[]/g, "\\$&"), pattern));
    });
  }

  inFolder(name: string, entries: readonly string[]): IncludedFile[] {
    const visible = async (): Promise<string[]> =>
      entries.filter((entry) => !entry.startsWith(".")).map((entry) => join(name, entry));
    return this.fetch(`folder ${name}`, name, visible);
  }

  private fetch(key: string, name: string, list: () => Promise<string[]>): IncludedFile[] {
    try {
      return prefetched(key, async () => Promise.all((await list()).map((one) => this.read(one))));
    } catch (error) {
      return [{ name, error }];
    }
  }

  private async read(name: string): Promise<IncludedFile> {
    try {
      const identity = await realPathOf(name && resolve(this.baseDirectory, name));
      const status = await statusOf(identity);
      if (typeOf(status) === constants.S_IFDIR) return { name, identity, content: await namesIn(identity) };
      if (typeOf(status) !== constants.S_IFREG && identity !== "/dev/null") throw new Error("it is no regular file");
      // A pattern that matches a folder of logs by mistake must not fill the memory.
      if (this.bytes > MAX_CONFIG_BYTES)
        throw new Error(`the includes come to more than ${MAX_CONFIG_BYTES / 2 ** 20} MiB`);
      this.bytes += status.size;
      return { name, identity, content: await readUserFile(identity, MAX_CONFIG_BYTES) };
    } catch (error) {
      return { name, error };
    }
  }
}
