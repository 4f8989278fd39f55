/** The ledger in Prometheus's terms. All is worked out when it is asked for, so no message pays for it. */
import { Counter, Gauge, Registry } from "prom-client";
import type { AccountSnapshot } from "../stats/account.js";
import type { InputSnapshot, LedgerSnapshot, OutletSnapshot } from "../stats/ledger.js";
import type { LastMessage, SenderSnapshot } from "../stats/speaker.js";
import { VERSION } from "../support/version.js";

export const METRICS_TYPE = "text/plain; version=0.0.4";

type Labels = Record<string, string>;
type Sample = readonly [labels: Labels, value: number];

/** A name that ends in _total is a counter's. */
interface Family<Subject> {
  readonly name: string;
  readonly help: string;
  /** Beyond those that name the subject. */
  readonly labels?: readonly string[];
  readonly read: (subject: Subject) => number | readonly Sample[];
}

function labelled(label: string, values: Readonly<Record<string, number>>): Sample[] {
  return Object.entries(values).map(([name, value]) => [{ [label]: name }, value]);
}

const COMMON: readonly Family<AccountSnapshot>[] = [
  { name: "up", help: "1 while it works, 0 while it is being retried.", read: ({ state }) => Number(state === "up") },
  { name: "dropped_total", help: "Messages dropped.", read: ({ dropped }) => dropped },
  {
    name: "drops_total",
    help: "Messages dropped, by reason.",
    labels: ["reason"],
    read: ({ drops }) => labelled("reason", drops),
  },
  {
    name: "statistic",
    help: "A module's own counts and levels, as in logweir status --json.",
    labels: ["statistic"],
    // Peers must not be able to make series.
    read: ({ counters }) =>
      labelled("statistic", counters).filter(([{ statistic }]) => !statistic?.startsWith("sender.")),
  },
];

const LAST_MESSAGE: readonly Family<LastMessage>[] = [
  {
    name: "last_message_timestamp_seconds",
    help: "When the last message came, in Unix time; 0 if none has since the start.",
    read: ({ lastMessageAt }) => (lastMessageAt === null ? 0 : Date.parse(lastMessageAt) / 1000),
  },
  {
    name: "silent",
    help: "1 while no message has come for longer than silence allows.",
    read: ({ silent }) => Number(silent),
  },
];

const SENDER: readonly Family<SenderSnapshot>[] = [
  { name: "received_total", help: "Messages received.", read: ({ received }) => received },
  { name: "dropped_total", help: "Messages dropped.", read: ({ dropped }) => dropped },
  ...LAST_MESSAGE,
];

const INPUT: readonly Family<InputSnapshot>[] = [
  { name: "received_total", help: "Messages received.", read: ({ received }) => received },
  { name: "passed_total", help: "Messages passed on to the rules.", read: ({ passed }) => passed },
  ...LAST_MESSAGE,
  { name: "senders", help: "Its jails, or the senders that it watches.", read: ({ senderCount }) => senderCount },
  { name: "silent_senders", help: "Those of them that are silent.", read: ({ silentSenders }) => silentSenders },
  ...COMMON,
];

const OUTLET: readonly Family<OutletSnapshot>[] = [
  { name: "accepted_total", help: "Messages accepted.", read: ({ accepted }) => accepted },
  { name: "delivered_total", help: "Messages delivered.", read: ({ delivered }) => delivered },
  { name: "waiting", help: "Messages accepted and not yet delivered or dropped.", read: ({ waiting }) => waiting },
  {
    name: "stalled_seconds",
    help: "For how long messages have waited while none was delivered.",
    read: ({ stalledMs }) => stalledMs / 1000,
  },
  ...COMMON,
];

const QUEUE: readonly Family<OutletSnapshot>[] = [
  ...OUTLET,
  { name: "memory_bytes", help: "What it holds in memory.", read: ({ counters }) => counters["memory.bytes"] ?? 0 },
  { name: "disk_bytes", help: "What it holds on disk.", read: ({ counters }) => counters["disk.bytes"] ?? 0 },
];

const PROCESS: readonly Family<NodeJS.Process>[] = [
  {
    name: "logweir_build_info",
    help: "Always 1.",
    labels: ["version", "node"],
    read: ({ versions }) => [[{ version: VERSION, node: versions.node }, 1]],
  },
  { name: "process_start_time_seconds", help: "In Unix time.", read: () => Math.round(performance.timeOrigin / 1000) },
  { name: "process_resident_memory_bytes", help: "Resident memory.", read: (own) => own.memoryUsage.rss() },
  {
    name: "process_cpu_seconds_total",
    help: "User and system CPU time.",
    read: (own) => Object.values(own.cpuUsage()).reduce((sum, microseconds) => sum + microseconds) / 1e6,
  },
];

/** Subjects with equal labels, such as an action that is draining after a reload and its namesake, are summed. */
function register<Subject>(
  registry: Registry,
  prefix: string,
  families: readonly Family<Subject>[],
  subjects: readonly (readonly [Labels, Subject])[],
): void {
  const [first] = subjects;
  if (first === undefined) return;
  for (const { name, help, labels = [], read } of families) {
    const options = {
      name: prefix + name,
      help,
      labelNames: [...Object.keys(first[0]), ...labels],
      registers: [registry],
    };
    const metric: Pick<Counter, "inc"> = name.endsWith("_total") ? new Counter(options) : new Gauge(options);
    for (const [own, subject] of subjects) {
      const found = read(subject);
      const samples: readonly Sample[] = typeof found === "number" ? [[{}, found]] : found;
      for (const [extra, value] of samples) metric.inc({ ...own, ...extra }, value);
    }
  }
}

export function renderMetrics({ inputs, queues, actions }: LedgerSnapshot): Promise<string> {
  const registry = new Registry();
  const named = <One extends AccountSnapshot>(label: string, entries: readonly One[]): [Labels, One][] =>
    entries.map((entry) => [{ [label]: entry.name, module: entry.module }, entry]);
  register(registry, "logweir_input_", INPUT, named("input", inputs));
  for (const kind of ["jail", "sender"]) {
    const senders = inputs
      .filter(({ senderKind }) => senderKind === kind)
      .flatMap((input) => input.senders.map((one) => [{ input: input.name, [kind]: one.name }, one] as const));
    register(registry, `logweir_${kind}_`, SENDER, senders);
  }
  register(registry, "logweir_queue_", QUEUE, named("queue", queues));
  register(registry, "logweir_action_", OUTLET, named("action", actions));
  register(registry, "", PROCESS, [[{}, process]]);
  return registry.metrics();
}

/** A line for each queue and action in which messages have waited for so long while none was delivered. */
export function stallsOf({ queues, actions }: LedgerSnapshot, limitMs: number): string[] {
  return [...queues, ...actions]
    .filter(({ stalledMs }) => stalledMs >= limitMs)
    .map(
      ({ name, waiting, stalledMs }) =>
        `${name}: ${waiting} waiting, none delivered for ${Math.floor(stalledMs / 1000)} s`,
    );
}
