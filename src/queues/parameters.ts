import { resolve } from "node:path";
import { parseSeverity, SEVERITY_NAMES } from "../message/priority.js";
import type { Problem } from "../module/declaration.js";
import type { Globals } from "../module/globals.js";
import * as p from "../module/parameters.js";

export type QueueRole = "action" | "ruleset" | "main";

/** Less severe than any message, so that none is discarded. */
export const NO_SEVERITY = 8;
/** The `queue.dequeueTimeEnd` of a queue that delivers at all hours. */
export const NO_WINDOW = 25;

const ONE_FORMAT = "There is one spool format, which is made of segments.";
const TYPES = ["Direct", "FixedArray", "LinkedList", "Disk", "segmentedDisk"] as const;

const queueType = p.scalar(TYPES.join(", "), (text) => {
  const type = p.parseChoice(text, TYPES);
  return type === "segmentedDisk" ? "Disk" : type;
});

const discardSeverity = p.scalar("severity", (text) => {
  const severity = text === String(NO_SEVERITY) ? NO_SEVERITY : parseSeverity(text);
  if (severity === undefined) throw new p.ValueError("must be a severity, or 8 for none", SEVERITY_NAMES);
  return severity;
});

const fileName = p.scalar("text", (text) => {
  if (text === "") throw new p.ValueError("must not be empty");
  if (text.includes("/")) throw new p.ValueError("must be a name without a folder; queue.spoolDirectory gives that");
  return text;
});

/** As in rsyslog, a negative mark asks for the default. */
const mark = p.scalar("integer", (text) => {
  const value = p.parseInteger(text, { min: Number.MIN_SAFE_INTEGER });
  return value < 0 ? undefined : value;
});

/** The legacy names follow `$Action` or `$MainMsg`. Defaults that depend on the role or the size are in limits.ts. */
export const queueParameters = {
  "queue.type": queueType({
    legacy: "QueueType",
    help: "Direct (no queue) for an action, otherwise FixedArray. Both memory types are alike, as are both disk types.",
  }),
  "queue.size": p.integer({
    min: 1,
    legacy: "QueueSize",
    help: "The most messages in memory: 1000 (action), 50000 (ruleset), 100000 (main). If given, it bounds Disk too.",
  }),
  "queue.maxBytes": p.size({
    min: 1024,
    help: "The most memory for waiting messages: 64m, or without a spool 1k for each of queue.size, up to 1g.",
  }),
  "queue.filename": fileName({
    legacy: "QueueFileName",
    help: "Names the spool. A memory queue that has one is disk-assisted.",
  }),
  "queue.spoolDirectory": p.text({ help: "The folder for the spool, instead of the work directory." }),
  "queue.maxDiskSpace": p.size({
    default: 0,
    legacy: "QueueMaxDiskSpace",
    help: "The most bytes in the spool; 0 for as many as fit.",
  }),
  "queue.maxFileSize": p.size({
    min: 1,
    legacy: "QueueMaxFileSize",
    help: "The size at which the next segment file begins: 1m for an action, otherwise 16m.",
  }),
  "queue.syncQueueFiles": p.flag({
    default: false,
    legacy: "QueueSyncQueueFiles",
    help: "Syncs each group of records, so that they survive a power loss.",
  }),
  "queue.checkpointInterval": p.noEffect(
    "A spool needs no index, and its read position is saved after every batch.",
    "QueueCheckpointInterval",
  ),
  "queue.saveOnShutdown": p.flag({
    legacy: "QueueSaveOnShutdown",
    help: "Writes what a disk-assisted queue still has in memory to its spool at shutdown. On if unset.",
  }),
  "queue.highWatermark": mark({
    legacy: "QueueHighWaterMark",
    help: "The messages in memory at which a disk-assisted queue begins to spool: 90% of the size.",
  }),
  "queue.lowWatermark": mark({
    legacy: "QueueLowWaterMark",
    help: "The messages in memory at which it stops: 70% of the size.",
  }),
  "queue.fullDelayMark": mark({ help: "The messages at which senders that can wait must: 97% of the size." }),
  "queue.lightDelayMark": mark({
    help: "The messages at which senders that can wait are slowed: 70% of a ruleset's memory queue, otherwise 0, for never.",
  }),
  "queue.discardMark": mark({
    legacy: "QueueDiscardMark",
    help: "The messages at which discarding by severity begins: 98% of the size.",
  }),
  "queue.discardSeverity": discardSeverity({
    default: NO_SEVERITY,
    legacy: "QueueDiscardSeverity",
    help: "Past the discard mark, drops messages of this severity and less severe ones; 8 for none.",
  }),
  "queue.samplingInterval": p.integer({ default: 0, help: "Keeps only every nth message." }),
  "queue.dequeueBatchSize": p.integer({
    min: 1,
    legacy: "QueueDequeueBatchSize",
    help: "The most messages in a batch: what suits the output, or 128 for an action and otherwise 1024. omfwd sends 1024 at most.",
  }),
  "queue.minDequeueBatchSize": p.integer({ default: 0, help: "Waits until a batch has this many messages." }),
  "queue.minDequeueBatchSize.timeout": p.integer({ default: 1000, help: "The longest such wait, in milliseconds." }),
  "queue.workerThreads": p.integer({
    default: 1,
    min: 1,
    legacy: "QueueWorkerThreads",
    help: "The most batches in flight, where the output can take several.",
  }),
  "queue.workerThreadMinimumMessages": mark({
    legacy: ["QueueWorkerThreadMinimumMessages", "QueueWorkerThreadMinumumMessages"],
    help: "The messages in the queue for each further batch in flight: a full batch.",
  }),
  "queue.dequeueSlowDown": p.integer({
    default: 0,
    legacy: "QueueDequeueSlowdown",
    help: "Microseconds to pause after each batch.",
  }),
  "queue.dequeueTimeBegin": p.integer({
    default: 0,
    max: 24,
    legacy: "QueueDequeueTimeBegin",
    help: "The hour at which delivery begins each day.",
  }),
  "queue.dequeueTimeEnd": p.integer({
    default: NO_WINDOW,
    max: NO_WINDOW,
    legacy: "QueueDequeueTimeEnd",
    help: "The hour at which it ends; 25 for never.",
  }),
  "queue.timeoutEnqueue": p.integer({
    legacy: "QueueTimeoutEnqueue",
    help: "Milliseconds that a message may wait beside a full queue that does not move: 2000.",
  }),
  "queue.timeoutShutdown": p.integer({
    legacy: "QueueTimeoutShutdown",
    help: "Milliseconds to go on delivering at shutdown. A queue that makes progress gets a few seconds anyway.",
  }),
  "queue.timeoutActionCompletion": p.integer({
    legacy: "QueueTimeoutActionCompletion",
    help: "Milliseconds that the batch in flight then gets: 1000.",
  }),
  "queue.takeFlowCtlFromMsg": p.noEffect("Senders that can wait always do, whichever queue is full."),
  "queue.timeoutWorkerthreadShutdown": p.noEffect("There are no worker threads to stop.", [
    "QueueWorkerTimeoutThreadShutdown",
    "QueueTimeoutWorkerthreadShutdown",
  ]),
  "queue.diskQueueType": p.noEffect(ONE_FORMAT),
  "queue.diskQueueAutoUpgrade": p.noEffect(ONE_FORMAT),
  "queue.diskQueueIdleTimeout": p.noEffect("A segment is deleted as soon as it is delivered."),
  "queue.onCorruption": p.noEffect(
    "A damaged record is always skipped and counted, and the rest of the spool is read.",
  ),
  "queue.cry.provider": p.unsupported("Spools are not encrypted; put the spool directory on an encrypted volume."),
} satisfies p.Parameters;

export type QueueSettings = p.Values<typeof queueParameters>;

export function isDirect(settings: QueueSettings, role: QueueRole): boolean {
  return (settings["queue.type"] ?? (role === "action" ? "Direct" : "FixedArray")) === "Direct";
}

/** The folder in which a queue keeps its spool, if it has one. */
export function spoolDirectoryOf(settings: QueueSettings | undefined, globals: Globals): string | undefined {
  const directory = settings?.["queue.spoolDirectory"] ?? globals.workDirectory;
  return directory === undefined ? undefined : resolve(directory);
}

function warning(parameter: keyof QueueSettings, message: string): Problem {
  return { severity: "warning", parameter, message };
}

function* checkDirect(settings: QueueSettings): Iterable<Problem> {
  const defaults = p.defaultsOf(queueParameters);
  const names = Object.keys(queueParameters) as (keyof QueueSettings)[];
  const given = names.find((name) => name !== "queue.type" && settings[name] !== defaults[name]);
  if (given) yield warning(given, `${given} has no effect on a Direct queue; set queue.type="LinkedList" to get one`);
}

function* checkSpool(settings: QueueSettings, globals: Globals): Iterable<Problem> {
  if (settings["queue.filename"] === undefined) {
    if (settings["queue.type"] === "Disk") {
      yield warning("queue.type", "a Disk queue needs queue.filename; this one stays in memory");
    }
    for (const name of ["queue.saveOnShutdown", "queue.syncQueueFiles", "queue.maxDiskSpace"] as const) {
      if (settings[name]) yield warning(name, `${name} has no effect without queue.filename`);
    }
    return;
  }
  if (spoolDirectoryOf(settings, globals) === undefined) {
    yield warning("queue.filename", "a spool needs workDirectory or queue.spoolDirectory; this queue stays in memory");
  }
}

function* checkMarks(settings: QueueSettings): Iterable<Problem> {
  const size = settings["queue.size"];
  for (const name of ["queue.highWatermark", "queue.fullDelayMark"] as const) {
    const value = settings[name];
    if (size !== undefined && value !== undefined && value > size) {
      yield warning(name, `${name} is above queue.size, so its default is used`);
    }
  }
  const [low, high] = [settings["queue.lowWatermark"], settings["queue.highWatermark"]];
  if (low !== undefined && high !== undefined && low >= high) {
    yield warning("queue.lowWatermark", "queue.lowWatermark is not below queue.highWatermark, so its default is used");
  }
  if (settings["queue.dequeueTimeBegin"] === settings["queue.dequeueTimeEnd"]) {
    yield warning("queue.dequeueTimeEnd", "the time window ends when it begins, so it is open at all hours");
  }
}

/** Only warnings: a queue with a doubtful setting still runs, because its action must. */
export function* checkQueueSettings(settings: QueueSettings, globals: Globals, role?: QueueRole): Iterable<Problem> {
  if (isDirect(settings, role ?? "main")) {
    yield* checkDirect(settings);
    return;
  }
  yield* checkSpool(settings, globals);
  yield* checkMarks(settings);
}
