/** The ledger under the names that rsyslog gives its counters, so that what reads its statistics reads ours. */
// biome-ignore lint/style/noRestrictedImports: it reads only /proc/self.
import { readdirSync } from "node:fs";
import { encodeUtf8 } from "../../message/bytes.js";
import { numberedActionName } from "../../stats/action-names.js";
import type { InputSnapshot, LedgerSnapshot, OutletSnapshot } from "../../stats/ledger.js";

export type Figures = readonly (readonly [name: string, value: number])[];

/** One line. All its text is bytes. */
export interface StatsRecord {
  readonly name: string;
  readonly origin: string;
  readonly values: Figures;
  /** In JSON, the values go in an object of their own. */
  readonly nested?: boolean;
  /** Set for the count of one sender, which has a shape of its own. */
  readonly sender?: string;
}

const MAIN_QUEUE = "main Q";
const SENDER = "sender.";
/** What the lines of the action and of its file cache already tell. */
const ACTION_COUNTERS = /^(suspended|suspended\.duration|resumed|failed-attempts|files\..*)$/;

function record(name: string, origin: string, values: Readonly<Record<string, number | undefined>>): StatsRecord {
  return { name: encodeUtf8(name), origin, values: Object.entries(values).map(([key, value]) => [key, value ?? 0]) };
}

function sum<Item>(items: readonly Item[], figure: (item: Item) => number | undefined): number {
  return items.reduce((total, item) => total + (figure(item) ?? 0), 0);
}

/** rsyslog has one line for all local sockets. */
function localRecords(sockets: readonly InputSnapshot[]): StatsRecord[] {
  if (sockets.length === 0) return [];
  return [
    record("imuxsock", "imuxsock", {
      submitted: sum(sockets, (socket) => socket.passed),
      "ratelimit.discarded": sum(sockets, (socket) => socket.drops["rate-limit"]),
      "ratelimit.numratelimiters": sum(sockets, (socket) => socket.counters["ratelimit.numratelimiters"]),
    }),
  ];
}

function inputRecord(input: InputSnapshot): StatsRecord {
  const { module, counters, drops } = input;
  const own = Object.entries(counters).filter(([name]) => !name.startsWith(SENDER));
  const always: Record<string, Record<string, number | undefined>> = {
    imudp: { disallowed: drops["sender-not-allowed"] },
    imptcp: {
      "sessions.opened": 0,
      "sessions.openfailed": 0,
      "sessions.closed": 0,
      "bytes.received": 0,
      "bytes.decompressed": 0,
    },
  };
  const values = { submitted: input.passed, ...always[module], ...Object.fromEntries(own), discarded: input.dropped };
  return record(input.statsName ?? input.name, module, values);
}

function senderRecords(inputs: readonly InputSnapshot[]): StatsRecord[] {
  const totals = new Map<string, number>();
  for (const [name, count] of inputs.flatMap((input) => Object.entries(input.counters))) {
    if (name.startsWith(SENDER) && count > 0) totals.set(name, (totals.get(name) ?? 0) + count);
  }
  return [...totals].map(([name, messages]) => ({
    ...record("_sender_stat", "impstats", { messages }),
    sender: encodeUtf8(name.slice(SENDER.length)),
  }));
}

/** The name that the config gives it, or else the one that rsyslog would. */
function actionName({ name, module }: OutletSnapshot, index: number): string {
  const unnamed = name.startsWith(module) && /^($|\(| #)/.test(name.slice(module.length));
  return unnamed ? numberedActionName(index, module) : name;
}

function cacheRecord({ name, accepted, counters }: OutletSnapshot): StatsRecord {
  const template = /^om(?:file|csv)\(\?(.*)\)( #\d+)?$/.exec(name);
  return record(`dynafile cache ${template ? template.slice(1).join("") : name}`, "omfile", {
    requests: accepted,
    level0: Math.max(0, accepted - (counters["files.lookups"] ?? 0)),
    missed: counters["files.missed"],
    evicted: counters["files.evicted"],
    maxused: counters["files.max"],
    closetimeouts: counters["files.timed-out"],
  });
}

function actionRecords(action: OutletSnapshot, name: string): StatsRecord[] {
  const { counters, drops } = action;
  const own = Object.entries(counters).filter(([counter]) => !ACTION_COUNTERS.test(counter));
  const core = record(name, "core.action", {
    processed: action.accepted,
    failed: action.dropped - (drops.sampled ?? 0),
    suspended: counters.suspended,
    "suspended.duration": counters["suspended.duration"],
    resumed: counters.resumed,
  });
  return [
    ...("files.held" in counters ? [cacheRecord(action)] : []),
    ...(own.length > 0 ? [record(action.statsName ?? action.name, action.module, Object.fromEntries(own))] : []),
    core,
  ];
}

function queueRecord(name: string, queue: Pick<OutletSnapshot, "waiting" | "accepted" | "counters" | "drops">) {
  return record(name, "core.queue", {
    size: queue.waiting,
    enqueued: queue.accepted - (queue.drops.sampled ?? 0),
    full: queue.counters.full,
    "discarded.full": queue.drops["queue-full"],
    "discarded.nf": queue.drops["discard-mark"],
    maxqsize: queue.counters["size.max"],
  });
}

/** Without a main queue, the line that every dashboard expects shows what would have passed through one. */
function mainQueueRecords({ inputs, queues }: LedgerSnapshot): StatsRecord[] {
  if (queues.some((queue) => queue.name === MAIN_QUEUE)) return [];
  const direct = inputs.filter((input) => !queues.some((queue) => queue.ruleset === input.ruleset));
  const accepted = sum(direct, (input) => input.passed);
  return [queueRecord(MAIN_QUEUE, { waiting: 0, accepted, counters: {}, drops: {} })];
}

function openFiles(): number {
  try {
    // One descriptor is that of this listing itself.
    return readdirSync("/proc/self/fd").length - 1;
  } catch {
    return 0;
  }
}

function resourceRecord(): StatsRecord {
  const usage = process.resourceUsage();
  return record("resource-usage", "impstats", {
    utime: usage.userCPUTime,
    stime: usage.systemCPUTime,
    maxrss: usage.maxRSS,
    minflt: usage.minorPageFault,
    majflt: usage.majorPageFault,
    inblock: usage.fsRead,
    oublock: usage.fsWrite,
    nvcsw: usage.voluntaryContextSwitches,
    nivcsw: usage.involuntaryContextSwitches,
    openfiles: openFiles(),
  });
}

export function recordsOf(ledger: LedgerSnapshot): StatsRecord[] {
  const { inputs, queues, actions } = ledger;
  const names = actions.map(actionName);
  const queueNames = new Map(actions.map((action, index) => [action.queue, `${names[index]} queue`]));
  return [
    ...localRecords(inputs.filter((input) => input.module === "imuxsock")),
    ...actions.flatMap((action, index) => actionRecords(action, names[index] as string)),
    ...inputs.filter((input) => !["imuxsock", "impstats", "internal"].includes(input.module)).map(inputRecord),
    resourceRecord(),
    ...queues.map((queue) => queueRecord(queueNames.get(queue.name) ?? queue.name, queue)),
    ...mainQueueRecords(ledger),
    ...senderRecords(inputs),
  ];
}
