/**
 * Compares what was sent, what arrived and what the ledger says. Each function yields [fault, detail] for what is wrong.
 * They take { plan, messages, healthy, parts }, where `healthy` and a part's `arrivals` and `fallback` are Arrivals.
 */
import { fallbackOf } from "./config.js";
import * as contract from "./contract.js";
import { REJECTED_ID } from "./traffic.js";

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const actionOf = (status, name) => status.actions.find((action) => action.name === name);

function* unless(messages, fault) {
  if (messages.length > 0) yield [fault, `${messages.length}, from ${messages[0].id} to ${messages.at(-1).id}`];
}

function hasReached(part, { id }) {
  return part.arrivals.has(id) || (contract.handsOver(part) && part.fallback.has(id));
}

export function* falseConfirmations({ messages, healthy, parts }) {
  const confirmed = [...messages.values()].filter(({ isConfirmed }) => isConfirmed);
  const notHealthy = confirmed.filter(({ id }) => !healthy.has(id));
  yield* unless(notHealthy, "messages were confirmed before the healthy file had them");
  for (const part of parts.filter(contract.confirmsWhenWritten)) {
    const unwritten = confirmed.filter((message) => !hasReached(part, message));
    yield* unless(unwritten, `messages were confirmed before ${part.name} had written them`);
  }
}

function* repeats({ plan, messages }, name, arrivals) {
  const isRepeated = (message) => arrivals.counts.get(message.id) > 1 && !contract.mayComeAgain(plan, message);
  yield* unless([...messages.values()].filter(isRepeated), `${name} got messages twice`);
}

/** `ledgers` has the last status of each daemon. That of one which was stopped in mid-flow is a little old. */
function* counts({ plan }, ledgers, name, arrivals, mayRepeat, torn = 0) {
  const { waiting, state, lastError } = actionOf(ledgers.at(-1), name);
  if (waiting > 0 || state !== "up") yield [`${name} has not recovered`, `${state}, ${waiting} waiting: ${lastError}`];
  const delivered = sum(ledgers.map((status) => actionOf(status, name).delivered));
  if (arrivals.lines + torn < delivered || (arrivals.lines > delivered && !mayRepeat && !contract.restarts(plan))) {
    yield [`${name} miscounts its deliveries`, `${delivered} in the ledger, ${arrivals.lines} arrived`];
  }
}

function* healthyFaults(scene, ledgers) {
  const { plan, messages, healthy } = scene;
  const lost = [...messages.values()].filter((one) => !healthy.has(one.id) && !contract.mayMissAtRestart(plan, one));
  const lostDatagrams = lost.filter(({ source }) => source === "udp").length;
  const dropped = sum(ledgers.at(-1).inputs.map((input) => input.dropped));
  const others = lost.filter(({ source }) => source !== "udp");
  yield* unless(others, "messages never reached the healthy file");
  if (dropped !== lostDatagrams) yield ["the inputs miscount their drops", `${dropped}, for ${lostDatagrams} lost`];
  const unconfirmed = [...messages.values()].filter(({ source, isConfirmed }) => source === "relp" && !isConfirmed);
  yield* unless(unconfirmed, "messages were never confirmed");
  yield* repeats(scene, "the healthy file", healthy);
  yield* counts(scene, ledgers, "healthy", healthy, false);
}

/** The losses that the daemon's own messages admit to. */
function loggedDrops(ownLines, name) {
  const own = ownLines.filter((line) => line.includes(name));
  return sum(own.map((line) => Number(/dropped (\d+) message/.exec(line)?.[1] ?? 0)));
}

function* partFaults(scene, part, { ledgers, seenDown, ownLines }) {
  const { plan, messages, healthy } = scene;
  const { name } = part;
  const missing = [...messages.values()].filter((message) => healthy.has(message.id) && !hasReached(part, message));
  const isExcused = (message) =>
    (part.fault === "rejects" && message.id === REJECTED_ID) ||
    contract.mayDrop(plan, part, message, seenDown.has(name)) ||
    contract.mayLoseAtRestart(plan, part, message);
  const lost = missing.filter((message) => !isExcused(message));
  yield* unless(lost, `messages never reached ${name}`);

  const { accepted, dropped, drops } = actionOf(ledgers.at(-1), name);
  const counted = dropped - (drops["failed-over"] ?? 0);
  const uncounted = missing.filter(({ beforeRestart }) => !beforeRestart).length - counted;
  if (uncounted > 0 || (uncounted < 0 && !contract.restarts(plan))) {
    yield [`${name} miscounts its drops`, `${JSON.stringify(drops)}, for ${counted + uncounted} missing`];
  }
  if (!contract.restarts(plan) && accepted !== healthy.lines) {
    yield [`${name} miscounts what it accepted`, `${accepted} of ${healthy.lines}`];
  }
  // A stop can leave the start of a long record in a full pipe. The daemon says so, and it may count as delivered.
  const torn = (scene.daemons ?? []).filter(({ stderr }) => stderr.includes(`${name} took only the first`)).length;
  if (ownLines && plan.event !== "kill" && loggedDrops(ownLines, name) + torn < missing.length) {
    yield [`${name} did not log all its losses`, `${loggedDrops(ownLines, name)} of ${missing.length}`];
  }

  const mayRepeat = contract.mayRepeatBatch(plan, part);
  if (!mayRepeat) yield* repeats(scene, name, part.arrivals);
  yield* counts(scene, ledgers, name, part.arrivals, mayRepeat, torn);
  if (!part.fallback) return;
  yield* repeats(scene, fallbackOf(part), part.fallback);
  yield* counts(scene, ledgers, fallbackOf(part), part.fallback, false);
}

/** For when all is mended and quiet. `ownLines` is given once the daemon has ended, and so has logged every sum. */
export function* finalFaults(scene, observations) {
  yield* healthyFaults(scene, observations.ledgers);
  for (const part of scene.parts.filter(({ arrivals }) => arrivals)) yield* partFaults(scene, part, observations);
}
