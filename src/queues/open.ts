import { join } from "node:path";
import type { Globals } from "../module/globals.js";
import { defaultsOf } from "../module/parameters.js";
import type { OutletAccount } from "../stats/ledger.js";
import { describeError } from "../support/errors.js";
import type { Logger } from "../support/logger.js";
import { fixedAllowance, sharedAllowance } from "./allowance.js";
import { BoundedQueue } from "./bounded-queue.js";
import { limitsOf, segmentBytesOf } from "./limits.js";
import { type QueueRole, type QueueSettings, queueParameters, spoolDirectoryOf } from "./parameters.js";
import type { Queue } from "./queue.js";
import { findSpools, type SpoolFiles } from "./spool/folder.js";
import type { Spool } from "./spool/spool.js";

export interface QueueContext {
  readonly role: QueueRole;
  readonly globals: Globals;
  readonly account: OutletAccount;
  /** So that the action's books agree. The queue's account gives the notice. */
  onDrop(reason: string, count: number): void;
}

/** The queue of an action for which the config gives none. Memory bounds it before the size does. */
const IMPLICIT: QueueSettings = {
  ...defaultsOf(queueParameters),
  "queue.type": "LinkedList",
  "queue.size": 200_000,
  "queue.timeoutEnqueue": 0,
};

function describeRsyslogFiles({ directory, name, rsyslogFiles }: SpoolFiles): string {
  return (
    `${directory} has ${rsyslogFiles.length} queue file(s) of rsyslog's for "${name}", such as ${rsyslogFiles[0]}; ` +
    "logweir neither reads nor changes them. To deliver their messages, run rsyslogd with this queue's action and " +
    "work directory, and no inputs, until they are gone"
  );
}

async function openSpool(settings: QueueSettings, context: QueueContext): Promise<Spool | undefined> {
  const { role, globals, account } = context;
  const name = settings["queue.filename"];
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
    if (globals.abortOnFailedQueueStartup) throw new Error(problem, { cause: error });
    account.lastError = problem;
    account.state = "down";
    account.log.error(`${problem}; this queue runs IN MEMORY ONLY, and its messages will not survive a restart`);
    return undefined;
  }
}

/** `settings` is undefined for the implicit queue of an action. Throws only under `abortOnFailedQueueStartup`. */
export async function openQueue(settings: QueueSettings | undefined, context: QueueContext): Promise<Queue> {
  const { role, globals, account, onDrop } = context;
  const spool = settings && (await openSpool(settings, context));
  const storage = !spool ? "memory" : settings["queue.type"] === "Disk" ? "disk" : "assisted";
  // A queue that was meant to have a disk behind it should hold more than the few messages of rsyslog's default.
  const lostItsDisk = !spool && (settings?.["queue.filename"] !== undefined || settings?.["queue.type"] === "Disk");
  const effective = lostItsDisk
    ? { ...settings, "queue.size": settings["queue.size"] ?? 65_536 }
    : (settings ?? IMPLICIT);
  const limits = limitsOf(effective, role, storage, globals);
  const allowance = settings ? fixedAllowance(limits.maxBytes) : sharedAllowance();
  return new BoundedQueue({ limits, allowance, spool, account, onDrop });
}

/** Says which spools, in the folders that the config names, hold messages that no queue will deliver. */
export async function reportOrphanSpools(
  globals: Globals,
  settingsInUse: readonly QueueSettings[],
  log: Logger,
): Promise<void> {
  const owned = new Set(
    settingsInUse.map((settings) => join(spoolDirectoryOf(settings, globals) ?? "", settings["queue.filename"] ?? "")),
  );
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
