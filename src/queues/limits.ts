import type { Globals } from "../module/globals.js";
import { MIB } from "../system/memory-budget.js";
import { NO_SEVERITY, NO_WINDOW, type QueueRole, type QueueSettings } from "./parameters.js";

const NEVER = Number.POSITIVE_INFINITY;

/** Some 300,000 usual messages. */
const DEFAULT_MAX_BYTES = 64 * MIB;
/** A large `queue.size` is honoured for messages up to this size. */
const BYTES_PER_SLOT = 1024;
const LARGEST_DEFAULT_MAX_BYTES = 1024 * MIB;
/** The last segment is read through at each start, so it should not be huge. */
const LARGEST_SEGMENT_BYTES = 64 * MIB;
/** Space comes back a segment at a time, so a limited spool needs several. */
const MIN_SEGMENTS = 8;
/** The size of a queue whose spool is lacking. It should hold more than the few messages of rsyslog's default. */
const SIZE_WITHOUT_SPOOL = 65_536;

const RULESET_BATCH_SIZE = 1024;
const ROLE_DEFAULTS = {
  action: { size: 1000, segmentBytes: MIB },
  ruleset: { size: 50_000, segmentBytes: 16 * MIB },
  main: { size: 100_000, segmentBytes: 16 * MIB },
};

/** "assisted" spools only what memory cannot hold; "disk" spools every message before it is handed out. */
export type Storage = "memory" | "assisted" | "disk";

/** Counts of messages at which a queue changes its behaviour. */
interface Marks {
  readonly size: number;
  readonly highWatermark: number;
  readonly lowWatermark: number;
  readonly fullDelayMark: number;
  readonly lightDelayMark: number;
  readonly discardMark: number;
}

/** When and how much a queue hands out. */
export interface Pace {
  /** Used by a ruleset's queue only. An action's queue takes the batch size of its driver. */
  readonly batchSize: number;
  readonly minBatchSize: number;
  readonly minBatchWaitMs: number;
  readonly workers: number;
  readonly messagesPerWorker: number | undefined;
  readonly slowDownMs: number;
  readonly window: { readonly beginHour: number; readonly endHour: number } | undefined;
}

/** The settings of a queue with every default filled in. What does not apply is infinite. */
export interface Limits extends Marks {
  readonly storage: Storage;
  /** The config asks for a Disk queue, so memory is no reason to acknowledge a message, even if the spool is lacking. */
  readonly confirmsFromDisk: boolean;
  readonly maxBytes: number;
  readonly maxDiskBytes: number;
  readonly discardSeverity: number;
  readonly samplingInterval: number;
  readonly savesOnShutdown: boolean;
  readonly enqueueWaitMs: number;
  readonly shutdownMs: number;
  readonly completionMs: number;
  readonly pace: Pace;
}

function marksOf(settings: QueueSettings, role: QueueRole, storage: Storage): Marks {
  const wantsDisk = settings["queue.filename"] !== undefined || settings["queue.type"] === "Disk";
  const inMemory = wantsDisk && storage === "memory" ? SIZE_WITHOUT_SPOOL : ROLE_DEFAULTS[role].size;
  const size = settings["queue.size"] ?? (storage === "disk" ? NEVER : inMemory);
  const share = (percent: number, of = size): number => Math.max(1, Math.floor((of * percent) / 100));
  const usable = (mark: number | undefined): number | undefined => (mark && mark <= size ? mark : undefined);
  const highWatermark = usable(settings["queue.highWatermark"]) ?? share(90);
  const low = [settings["queue.lowWatermark"], share(70), share(70, highWatermark)];
  const light = settings["queue.lightDelayMark"] ?? (role !== "action" && storage === "memory" ? share(70) : 0);
  return {
    size,
    highWatermark,
    lowWatermark: low.find((mark) => mark !== undefined && mark < highWatermark) ?? 0,
    fullDelayMark:
      usable(settings["queue.fullDelayMark"]) ?? Math.max(share(97), storage === "assisted" ? highWatermark : 0),
    lightDelayMark: light || NEVER,
    discardMark: settings["queue.discardSeverity"] === NO_SEVERITY ? NEVER : settings["queue.discardMark"] || share(98),
  };
}

function paceOf(settings: QueueSettings, marks: Marks): Pace {
  const [beginHour, endHour] = [settings["queue.dequeueTimeBegin"], settings["queue.dequeueTimeEnd"]];
  return {
    batchSize: settings["queue.dequeueBatchSize"] ?? RULESET_BATCH_SIZE,
    minBatchSize: Math.min(settings["queue.minDequeueBatchSize"], marks.fullDelayMark),
    minBatchWaitMs: settings["queue.minDequeueBatchSize.timeout"],
    workers: settings["queue.workerThreads"],
    messagesPerWorker: settings["queue.workerThreadMinimumMessages"] || undefined,
    slowDownMs: settings["queue.dequeueSlowDown"] / 1000,
    window: endHour === NO_WINDOW || endHour === beginHour ? undefined : { beginHour, endHour },
  };
}

export function limitsOf(settings: QueueSettings, role: QueueRole, spoolOpens: boolean, globals: Globals): Limits {
  const isNamed = settings["queue.filename"] !== undefined;
  const isDisk = settings["queue.type"] === "Disk";
  const storage = !(spoolOpens && isNamed) ? "memory" : isDisk ? "disk" : "assisted";
  const marks = marksOf(settings, role, storage);
  const timeout = (name: "Enqueue" | "Shutdown" | "ActionCompletion"): number | undefined =>
    settings[`queue.timeout${name}`] ??
    globals[`default.${role === "action" ? "action" : "ruleset"}.queue.timeout${name}`];
  const forSize = storage === "memory" ? Math.min(marks.size * BYTES_PER_SLOT, LARGEST_DEFAULT_MAX_BYTES) : 0;
  return {
    ...marks,
    storage,
    confirmsFromDisk: isDisk && isNamed,
    maxBytes: settings["queue.maxBytes"] ?? Math.max(DEFAULT_MAX_BYTES, forSize),
    maxDiskBytes: settings["queue.maxDiskSpace"] || NEVER,
    discardSeverity: settings["queue.discardSeverity"],
    samplingInterval: Math.max(1, settings["queue.samplingInterval"]),
    savesOnShutdown: storage === "disk" || (storage === "assisted" && settings["queue.saveOnShutdown"] !== false),
    enqueueWaitMs: timeout("Enqueue") ?? 2000,
    shutdownMs: timeout("Shutdown") ?? 0,
    completionMs: timeout("ActionCompletion") ?? 1000,
    pace: paceOf(settings, marks),
  };
}

export function segmentBytesOf(settings: QueueSettings, role: QueueRole): number {
  const wanted = settings["queue.maxFileSize"] ?? ROLE_DEFAULTS[role].segmentBytes;
  return Math.min(wanted, LARGEST_SEGMENT_BYTES, (settings["queue.maxDiskSpace"] || NEVER) / MIN_SEGMENTS);
}
