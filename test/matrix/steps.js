/** The course of one case: all is well, the parts fall sick under load, the event comes, and the parts are mended. */
import { setTimeout as delay } from "node:timers/promises";
import { handsOver, isStopped, mayHoldSource, restarts } from "./contract.js";
import { SICK_SHARD } from "./traffic.js";
import { finalFaults } from "./verdict.js";

/** More than the daemon's deadline for progress. */
const STALL_MS = 7000;
/** More than the longest pause between retries. */
const QUIET_MS = 15_000;
/** The looks in which an event or a slow part can do its harm. */
const LOOKS = 5;

const EVENTS = {
  none() {},
  hup: (scene) => scene.rotate(),
  reload: (scene) => scene.reload("reload"),
  rewrite: (scene) => scene.reload("rewrite"),
  term: (scene) => scene.restart("SIGTERM"),
  kill: (scene) => scene.restart("SIGKILL"),
};

/** The ledger's entries of a part: its input, or its action and queue. */
function entriesOf({ watch: { status } }, { name }) {
  return [...status.inputs, ...status.queues, ...status.actions].filter((entry) => entry.name.includes(name));
}

const isDown = (scene, part) =>
  entriesOf(scene, part).some(({ state, counters }) => state === "down" || counters["jails.failing"] > 0);

/** Gives a condition that holds once a message sent from now on, and passing the filter, is among the arrivals. */
function getsNew({ messages }, arrivals, filter = () => true) {
  const start = messages.size;
  return () => [...messages.values()].slice(start).some((message) => filter(message) && arrivals.has(message.id));
}

async function expectWorking(scene, when) {
  for (const part of scene.parts) {
    const isOnSickDisk = ({ shard }) => part.kind !== "dynamic" || shard === SICK_SHARD;
    const works = part.logsFrom?.("sick") ?? getsNew(scene, part.arrivals, isOnSickDisk);
    await scene.expect(`${part.name} to work ${when}`, works);
  }
}

/** Resolves with the time that it took. One sick dynamic file is logged, but leaves its action up. */
async function expectNoticed(scene, part) {
  const startMs = performance.now();
  const isLogged = () => scene.stage.daemon.lines("own").some((line) => line.includes(part.name));
  // The kernel's buffers hide a hang until they are full, and the other part may stop the source before that.
  const isHidden = () =>
    performance.now() - startMs > STALL_MS &&
    scene.parts.some((other) => other !== part && mayHoldSource(scene.plan, other)) &&
    entriesOf(scene, part).every(({ waiting }) => waiting === 0);
  if (part.kind !== "dynamic") await scene.expect(`${part.name} to be down`, () => isDown(scene, part) || isHidden());
  await scene.expect(`${part.name} to be logged`, () => isLogged() || isHidden());
  return performance.now() - startMs;
}

async function expectFailover(scene, part) {
  if (!part.fallback || !isDown(scene, part)) return;
  await scene.expect(`the fallback of ${part.name} to get new messages`, getsNew(scene, part.fallback));
  if (!handsOver(part)) return;
  const { accepted } = entriesOf(scene, part).at(-1);
  const isHandedOver = () => entriesOf(scene, part).every((entry) => entry.accepted - entry.waiting >= accepted);
  await scene.expect(`the backlog of ${part.name} to fail over`, isHandedOver);
}

/** What is not sick goes on: the source, its confirmations, and a part's other files or jails. */
async function expectOthersToGoOn(scene, when) {
  const { plan, parts, traffic, messages, healthy } = scene;
  for (const part of parts) {
    if (part.kind === "jail") await scene.expect(`the other jail to work ${when}`, part.logsFrom("well"));
    if (part.kind !== "dynamic" || part.queue || plan.load === "flood") continue;
    const isWell = ({ shard }) => shard !== SICK_SHARD;
    await scene.expect(`the other files of ${part.name} to work ${when}`, getsNew(scene, part.arrivals, isWell));
  }
  if (parts.some((part) => mayHoldSource(plan, part))) return;
  await scene.expect(`the source to take the load ${when}`, () => traffic.due === 0);
  const isFromSource = ({ id }) => id.startsWith("m");
  await scene.expect(`the source to reach the healthy file ${when}`, getsNew(scene, healthy, isFromSource));
  const sent = [...messages.values()].filter(({ source }) => source === "relp");
  await scene.expect(`confirmations ${when}`, () => sent.every(({ isConfirmed }) => isConfirmed));
}

async function fallSick(scene) {
  for (const part of scene.parts) await part.sicken();
  scene.traffic.startLoad();
  const times = await Promise.all(scene.parts.filter(isStopped).map((part) => expectNoticed(scene, part)));
  for (const part of scene.parts) await expectFailover(scene, part);
  await expectOthersToGoOn(scene, "beside the sick parts");
  if (!scene.parts.some(isStopped)) await awaitLooks(scene);
  return Math.max(0, ...times);
}

function awaitLooks(scene) {
  const end = scene.watch.looks + LOOKS;
  return scene.expect("a few looks", () => scene.watch.looks >= end);
}

/** Waits until the counts agree, or nothing has moved for long. */
async function settle(scene) {
  const { watch } = scene;
  await watch.stop();
  scene.traffic.stop();
  for (let [last, movedMs] = ["", performance.now()]; performance.now() - movedMs < QUIET_MS; await delay(100)) {
    await watch.look();
    const ledgers = [...scene.ledgers, watch.status];
    const faults = [...finalFaults(scene, { ledgers, seenDown: watch.seenDown })].join();
    if (faults === "") return;
    if (faults !== last) [last, movedMs] = [faults, performance.now()];
  }
}

/** Leaves the faults in the scene. Resolves with the time in which the sick parts were noticed. */
export async function play(scene) {
  const { plan, parts, watch } = scene;
  await scene.expect("the first message", getsNew(scene, scene.healthy));
  await expectWorking(scene, "at first");
  const noticedMs = await fallSick(scene);

  await EVENTS[plan.event](scene);
  await awaitLooks(scene);
  await expectOthersToGoOn(scene, "after the event");

  for (const part of parts) await part.mend();
  // A spool that could not be opened at the start is tried again at a reload.
  if (restarts(plan) && parts.some(({ kind }) => kind === "spool")) await scene.reload();
  await scene.expect("the source to take the load in the end", () => scene.traffic.due === 0);
  await expectWorking(scene, "again");
  await settle(scene);
  await scene.stop("SIGTERM");
  scene.refresh();
  const observations = { ledgers: scene.ledgers, seenDown: watch.seenDown, ownLines: scene.stage.daemon.lines("own") };
  for (const fault of finalFaults(scene, observations)) scene.report(...fault);
  return noticedMs;
}
