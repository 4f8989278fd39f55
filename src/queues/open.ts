/** Opens a queue's spool, and says what else lies in the spool folders. */
import { join } from "node:path";
import type { Globals } from "../module/globals.js";
import type { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import type { Logger } from "../support/logger.js";
import { segmentBytesOf } from "./limits.js";
import { type QueueRole, type QueueSettings, spoolDirectoryOf } from "./parameters.js";
import { findSpools, type SpoolFiles } from "./spool/folder.js";
import type { Spool } from "./spool/spool.js";

function describeRsyslogFiles({ directory, name, rsyslogFiles }: SpoolFiles): string {
  return (
    `${directory} has ${rsyslogFiles.length} queue file(s) of rsyslog's for "${name}", such as ${rsyslogFiles[0]}; ` +
    "logweir neither reads nor changes them. To deliver their messages, run rsyslogd with this queue's action and " +
    "work directory, and no inputs, until they are gone"
  );
}

export function spoolPathOf(settings: QueueSettings, globals: Globals): string {
  return join(spoolDirectoryOf(settings, globals) ?? "", settings["queue.filename"] ?? "");
}

/** Two sets of settings with the same result can use the same open spool. Undefined for a queue without a spool. */
export function spoolIdentityOf(settings: QueueSettings, role: QueueRole, globals: Globals): string | undefined {
  const { "queue.filename": name, "queue.syncQueueFiles": sync } = settings;
  return name && JSON.stringify([spoolPathOf(settings, globals), sync, segmentBytesOf(settings, role)]);
}

/** Undefined if the queue has none, or must do without. Throws only under `abortOnFailedQueueStartup`. */
export async function openSpool(
  settings: QueueSettings,
  role: QueueRole,
  globals: Globals,
  account: Account,
): Promise<Spool | undefined> {
  const name = settings["queue.filename"];
  [account.state, account.lastError] = ["up", undefined];
  if (name === undefined) return undefined;
  const directory = spoolDirectoryOf(settings, globals);
  try {
    if (directory === undefined) throw new Error("neither workDirectory nor queue.spoolDirectory is set");
    const { Spool } = await import("./spool/spool.js");
    const sync = settings["queue.syncQueueFiles"];
    const spool = await Spool.open(directory, name, { sync, segmentBytes: segmentBytesOf(settings, role), account });
    if (spool.found.rsyslogFiles.length > 0) account.log.warn(describeRsyslogFiles(spool.found));
    if (spool.count > 0) account.log.info(`${spool.count} message(s) from an earlier run wait in the spool`);
    return spool;
  } catch (error) {
    const problem = `cannot open the spool "${name}": ${describeError(error)}`;
    if (globals.abortOnFailedQueueStartup) throw new Error(`${account.name}: ${problem}`, { cause: error });
    [account.state, account.lastError] = ["down", problem];
    account.log.error(`${problem}; this queue runs IN MEMORY ONLY, and its messages will not survive a restart`);
    return undefined;
  }
}

/** Says which spools, in the folders that the config names, hold messages that no queue will deliver. */
export async function reportOrphanSpools(
  globals: Globals,
  settingsInUse: readonly QueueSettings[],
  log: Logger,
): Promise<void> {
  const owned = new Set(settingsInUse.map((settings) => spoolPathOf(settings, globals)));
  for (const directory of new Set([undefined, ...settingsInUse].map((each) => spoolDirectoryOf(each, globals)))) {
    // A folder that cannot be read is reported by the queues that need it.
    const spools = directory === undefined ? [] : await findSpools(directory).catch(() => []);
    for (const files of spools.filter((each) => !owned.has(join(each.directory, each.name)))) {
      if (files.rsyslogFiles.length > 0) log.warn(describeRsyslogFiles(files));
      if (files.segments.length === 0) continue;
      log.warn(
        `no queue of this config owns the spool "${files.name}" in ${directory}. To deliver its messages, give an ` +
          `action a queue with queue.filename="${files.name}"; to see them, run: logweir queue dump ${directory}`,
      );
    }
  }
}
