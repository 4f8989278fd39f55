/**
 * What omjournal writes comes back, through imjournal and through journald's forwarding to syslog. Both inputs drop
 * it while the config has such an action, or each message would go round for ever.
 */
import type { Bytes } from "../message/bytes.js";
import type { ModuleContext } from "./context.js";

/**
 * The field that holds the name of the host that wrote the entry. Unlike a pid, that name identifies our entries after
 * a restart too.
 */
export const WRITER_FIELD = "LOGWEIR_WRITER";

const OWN_PID = `[${process.pid}]: `;

/** For each omjournal action that is running, what it writes in that field. */
export function journalWriters(context: ModuleContext): Bytes[] {
  return context.shared<Bytes[]>("journal writers", () => []);
}

/** Any program can set the field, but journald alone sets `_UID`. */
export function isOwnEntry(entry: ReadonlyMap<string, Bytes>, writers: readonly Bytes[]): boolean {
  const [writer, uid] = [entry.get(WRITER_FIELD), entry.get("_UID")];
  return writer !== undefined && writers.includes(writer) && (uid === "0" || uid === String(process.getuid?.()));
}

export function isJournalForwarding(socketPath: string): boolean {
  return /\/run\/systemd\/journal(?:\.[^/]+)?\/syslog$/.test(socketPath);
}

/**
 * Whether journald has forwarded an entry of ours. If it lacks the privilege to send under the writer's pid, it still
 * puts that pid in the tag. Only the tag is looked at, as an attacker could put our pid in the text to have a message
 * dropped.
 */
export function isOwnForward(senderPid: number, datagram: Bytes): boolean {
  return senderPid === process.pid || datagram.endsWith(OWN_PID, datagram.indexOf(": ") + ": ".length);
}
