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

export function numbered(count, first = 0, prefix = "<14>app:") {
  return Array.from({ length: count }, (_, offset) => `${prefix} ${first + offset}`);
}
