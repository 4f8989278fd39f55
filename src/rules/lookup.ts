import { constants } from "node:fs";
import { resolve } from "node:path";
import { type Bytes, EMPTY, encodeUtf8 } from "../message/bytes.js";
import { Flag, type Message } from "../message/message.js";
import { Account } from "../stats/account.js";
import type { Diagnostic } from "../support/diagnostic.js";
import { describeError } from "../support/errors.js";
import { Lock } from "../support/lock.js";
import { type Logger, prefixed } from "../support/logger.js";
import { monotonicMs } from "../support/timing.js";
import { stat, typeOf } from "../system/file-calls.js";
import { Lane } from "../system/lane.js";
import { isTimeout, readUserText } from "../system/user-files.js";
import { type Finder, parseLookupTable } from "./lookup-file.js";
import type { LookupTableDefinition } from "./model.js";

const MAX_FILE_BYTES = 256 * 2 ** 20;
/** A flood of messages that ask for a reload is served at this pace. */
const REQUEST_INTERVAL_MS = 250;

/** By path, the contents that a running table may still hold. A new config keeps them if the file's disk hangs. */
const lastRead = new Map<string, WeakRef<Finder>>();

async function readLookupTable(path: string, onGiveUp?: () => void): Promise<Finder> {
  // Tables that hang must not use up the threads of the lane that reads the config.
  const file = await Lane.of("lookup tables").callInTime(stat, encodeUtf8(path));
  if (typeOf(file) !== constants.S_IFREG) throw new Error("it is not a regular file");
  if (file.size > MAX_FILE_BYTES) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
  return parseLookupTable(await readUserText(path, MAX_FILE_BYTES), onGiveUp);
}

/** For `check`. The daemon reads each file once, and logs the same faults then. */
export async function checkLookupFiles(definitions: readonly LookupTableDefinition[]): Promise<Diagnostic[]> {
  const checks = definitions.map(({ file, span }) =>
    readLookupTable(file).then(
      () => [],
      (error: unknown): Diagnostic[] => {
        const message = `cannot load the lookup table ${file}: ${describeError(error)}`;
        return [{ severity: "error", code: "bad-lookup-table", message, span }];
      },
    ),
  );
  return (await Promise.all(checks)).flat();
}

/** Messages are looked up in the old contents until the new ones are whole. */
class LookupTable {
  /** Gives the empty text for every key until the file has been read. */
  find: Finder = () => EMPTY;
  private readonly path: string;
  private readonly reads = new Lock();
  private readonly onGiveUp: () => void;
  private requested = false;
  private nextRequestMs = 0;

  constructor(
    readonly definition: LookupTableDefinition,
    private readonly log: Logger,
  ) {
    // The daemon leaves its first working directory.
    this.path = resolve(definition.file);
    const account = new Account("rules", "rules", log);
    this.onGiveUp = () => account.notice("regex", "a pattern took too long on a key, which counts as not matching");
  }

  /** Reads take turns, so the last to be asked for is the one that holds. */
  load(occasion: "start" | "reload", stubValue?: Bytes): Promise<void> {
    return this.reads.run(async () => {
      try {
        this.find = await readLookupTable(this.path, this.onGiveUp);
        lastRead.set(this.path, new WeakRef(this.find));
        if (occasion === "reload") this.log.info(`reloaded from ${this.path}`);
      } catch (error) {
        const kept = occasion === "start" && isTimeout(error) ? lastRead.get(this.path)?.deref() : undefined;
        this.find = stubValue === undefined ? (kept ?? this.find) : () => stubValue;
        const result =
          occasion === "start" && !kept ? "it is empty" : stubValue === undefined ? "it is unchanged" : "it is stubbed";
        this.log.error(`cannot load ${this.path}, so ${result}: ${describeError(error)}`);
      }
    });
  }

  /** For reload_lookup_table(). If the file is faulty, every key then gives `stubValue`. */
  requestReload(message: Message, stubValue: Bytes | undefined): void {
    // The daemon's own messages ask for no reload, as the notice of each reload would cause the next.
    if (this.requested || (message.flags & Flag.internal) !== 0) return;
    this.requested = true;
    const begin = (): void => {
      this.requested = false;
      void this.load("reload", stubValue);
      this.nextRequestMs = monotonicMs() + REQUEST_INTERVAL_MS;
    };
    const wait = (): unknown => setTimeout(begin, Math.max(0, this.nextRequestMs - monotonicMs())).unref();
    void this.reads.whenFree().then(wait);
  }
}

export class LookupTables {
  private constructor(private readonly tables: ReadonlyMap<string, LookupTable>) {}

  /** Never throws: a table that cannot be read is logged, and is empty until a reload succeeds. */
  static async load(definitions: readonly LookupTableDefinition[], log: Logger): Promise<LookupTables> {
    const tables = definitions.map((one) => new LookupTable(one, prefixed(log, `lookup table "${one.name}"`)));
    await Promise.all(tables.map((table) => table.load("start")));
    return new LookupTables(new Map(tables.map((table) => [table.definition.name, table])));
  }

  get(name: string): LookupTable | undefined {
    return this.tables.get(name);
  }

  async reloadOnHup(): Promise<void> {
    const tables = [...this.tables.values()].filter(({ definition }) => definition.reloadOnHup);
    await Promise.all(tables.map((table) => table.load("reload")));
  }
}
