/**
 * What docs/operations/reliability.md promises, as questions about a case (`plan`) and one of its sick parts.
 * A `message` is what traffic.js knows of one that was sent.
 */

const CANNOT_WAIT = ["local", "udp"];
/** The serial port is a pty, which makes its writer wait as flow control does. */
const CAN_WAIT = ["tcp", "serial"];

export const restarts = ({ event }) => event === "term" || event === "kill";

/** A fallback takes over the waiting messages only of an action that has no queue in the config. */
export const handsOver = ({ hasFallback, queue }) => hasFallback && !queue;

/** A slow part makes progress, and one that rejects a message works. */
export const isStopped = ({ fault }) => fault !== "slow" && fault !== "rejects";

const isBestEffort = ({ kind }) => kind === "pipe";

/** Whether RELP's acknowledgement waits for the write. A dynamic file that cannot be opened waits in memory. */
export function confirmsWhenWritten({ kind, fault, queue }) {
  return !queue && (kind === "file" || (kind === "dynamic" && fault !== "refuses"));
}

function canFill({ load }, { kind, queue }) {
  return queue === "memory" || (load === "flood" && (!queue || kind === "spool"));
}

/** Whether the part may keep the source waiting for as long as it is sick. */
export function mayHoldSource(plan, part) {
  if (CANNOT_WAIT.includes(plan.source) || isBestEffort(part)) return false;
  if (part.kind === "jail" || part.fault === "rejects") return false;
  if (isStopped(part) && handsOver(part)) return false;
  if (CAN_WAIT.includes(plan.source)) return canFill(plan, part) && (part.queue !== undefined || !isStopped(part));
  return canFill(plan, part) || (plan.source === "relp" && (confirmsWhenWritten(part) || part.kind === "spool"));
}

/** Whether the part may drop the message, and count it, because its buffer is full. */
export function mayDrop(plan, part, message, wasDown) {
  if (isBestEffort(part)) return true;
  if (!canFill(plan, part)) return false;
  if (CAN_WAIT.includes(message.source)) return !part.queue && (wasDown || part.kind === "dynamic");
  return CANNOT_WAIT.includes(message.source);
}

/** Whether the end of the first daemon may keep the message from the healthy file. */
export function mayMissAtRestart({ event }, { source, beforeRestart }) {
  if (!beforeRestart || source === "relp" || source === "file") return false;
  return event === "kill" || source !== "local";
}

/** Whether the end of the first daemon may keep a message that it had taken from the sick part. */
export function mayLoseAtRestart({ event }, part, { source, beforeRestart, isResent }) {
  if (!beforeRestart || isResent || source === "file") return false;
  if (source === "relp" && (part.queue === "disk" || confirmsWhenWritten(part))) return false;
  const isSaved = (part.queue === "disk" || part.queue === "assisted") && part.kind !== "spool";
  return event === "kill" || !isSaved;
}

/** Whether the source may bring the message twice, so that even a healthy action repeats it. */
export function mayComeAgain({ event, parts }, { source, beforeRestart, isResent }) {
  if (source !== "file" || !beforeRestart) return isResent === true;
  return event === "kill" || parts.some((part) => part.kind !== "jail" && !isBestEffort(part));
}

/** Whether the part may get a batch twice: the one that was in flight when an attempt was cut off. */
export function mayRepeatBatch(plan, part) {
  const losesConnection = part.fault === "refuses" && (part.kind === "tcp" || part.kind === "relp");
  return losesConnection || handsOver(part) || restarts(plan) || plan.event === "rewrite";
}
