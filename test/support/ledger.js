import { waitFor } from "./wait.js";

/** Waits until `find` gives an entry of a daemon's ledger that meets a condition, and resolves with the entry. */
export function waitForEntry(find, condition, timeoutMs) {
  let entry;
  const holds = async () => {
    entry = await find();
    return entry && condition(entry) && entry;
  };
  return waitFor(holds, () => `${condition} of ${JSON.stringify(entry)}`, timeoutMs);
}

/** Asserts the two equations of the ledger for every entry of a status. */
export function assertBalanced(t, { inputs, queues, actions }) {
  for (const { name, received, passed, dropped } of inputs) t.is(received, passed + dropped, name);
  for (const { name, accepted, delivered, waiting, dropped } of [...queues, ...actions]) {
    t.is(
      accepted,
      delivered + waiting + dropped,
      `${name}: ${delivered} delivered, ${waiting} waiting, ${dropped} dropped`,
    );
  }
}

/** Messages that differ only in the number at their end. */
export function numbered(count, first = 0, prefix = "<14>app:") {
  return Array.from({ length: count }, (_, offset) => `${prefix} ${first + offset}`);
}
