/** Each function here lists what is wrong, and nothing if all is well. */

/** The room that the garbage collector keeps varies by about this much. A leak shows enlarged, as that room grows with it. */
const MEMORY_SLACK = 1.15;
/** Outages open and close some at any moment. */
const DESCRIPTOR_SLACK = 4;
/** UDP on loopback loses datagrams only while the receiver is kept from running. */
const MAX_UDP_LOSS = 0.01;

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export function* imbalances({ inputs, queues, actions }) {
  for (const { name, accepted, delivered, waiting, dropped } of [...queues, ...actions]) {
    if (accepted === delivered + waiting + dropped) continue;
    yield `${name}: accepted ${accepted}, but delivered ${delivered}, has ${waiting} waiting and dropped ${dropped}`;
  }
  const passed = sum(inputs.map((input) => input.passed));
  const { accepted } = actions.find(({ name }) => name === "everything");
  if (passed !== accepted) yield `the inputs passed ${passed} messages, but the rules got ${accepted}`;
}

/** Compares what each source sent with the tally of a sink that got everything. */
export function* sourceFaults(sources, tally, { inputs }) {
  for (const { name, module, sent, drops, repeats, send } of sources) {
    const own = inputs.filter((input) => input.module === module);
    const { passed, dropped } = own.find((input) => input.name === name) ?? own[0] ?? { passed: 0, dropped: 0 };
    const { distinct, total } = tally.from(name);
    if (passed === 0) yield `from ${name}: nothing came`;
    if (!send) continue;
    if (distinct + dropped !== sent) {
      const gap = `the first gap is at ${tally.firstGap(name)}`;
      yield `from ${name}: of ${sent} sent, ${distinct} arrived and ${dropped} count as dropped; ${gap}`;
    }
    if (dropped > 0 && !drops) yield `from ${name}: ${dropped} dropped`;
    if (total > distinct && !repeats) yield `from ${name}: ${total - distinct} repeated`;
    if (passed < total) yield `from ${name}: ${total} arrived, but the ledger has ${passed}`;
  }
}

/** Compares each sink's tally with its action's ledger entry, and with the tally of a sink that got everything. */
export function* sinkFaults(sinks, reference, { actions }) {
  for (const { name, tally, repeats, drops, blind, filter } of sinks) {
    const entry = actions.find((action) => action.name === `to-${name}`);
    const { accepted, delivered, waiting } = entry;
    const missing = filter ? 0 : reference.distinct - tally.distinct;
    if (!filter && accepted !== reference.total) yield `to ${name}: accepted ${accepted} of ${reference.total}`;
    if (waiting > 0) yield `to ${name}: ${waiting} still wait (${entry.lastError})`;
    if (entry.dropped > 0) yield `to ${name}: dropped ${JSON.stringify(entry.drops)}`;
    if (blind) continue;
    if (missing > (drops ? MAX_UDP_LOSS * accepted : 0)) yield `to ${name}: ${missing} never arrived`;
    if ((tally.total > delivered && !repeats) || (tally.total < delivered && !drops)) {
      yield `to ${name}: ${tally.total} arrived, but the ledger has ${delivered} delivered`;
    }
  }
}

/** The medians of a figure in the second and the last quarter of the run. The first is for warming up. */
export function trendOf(samples, figure) {
  const quarter = Math.ceil(samples.length / 4);
  const median = (part) => part.map((sample) => sample[figure]).sort((a, b) => a - b)[part.length >> 1];
  const start = Math.floor(samples.length / 4);
  return [median(samples.slice(start, start + quarter)), median(samples.slice(-quarter))];
}

export function* growth(samples) {
  const [memoryBefore, memoryAfter] = trendOf(samples, "mib");
  if (memoryAfter > memoryBefore * MEMORY_SLACK) yield `memory grew from ${memoryBefore} to ${memoryAfter} MiB`;
  const [before, after] = trendOf(samples, "descriptors");
  if (after > before + DESCRIPTOR_SLACK) yield `descriptors grew from ${before} to ${after}`;
}
