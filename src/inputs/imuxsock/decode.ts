import { now } from "../../message/time.js";
import type { InputContext, Sample } from "../../module/input.js";
import { hasWildcard } from "../../support/glob.js";
import { jailNameOf } from "./jails.js";
import type { Settings } from "./parameters.js";
import { Reception } from "./reception.js";

/** The sender is the program that ran the command. */
export function decodeLocal({ text, path }: Sample, settings: Settings, context: InputContext): void {
  const { jails, socket, hostname } = settings;
  const jail = jails === undefined ? undefined : jailNameOf(jails, path ?? jails);
  if (jails !== undefined && path === undefined && hostname === undefined && hasWildcard(jails)) {
    context.log.info("the host name is the jail's; to see it, give that jail's socket as --input");
  }
  const sender = { pid: process.ppid, uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
  const reception = new Reception(settings, context);
  const batch = {
    isClean: () => false,
    datagram: () => text.slice(0, reception.readOptions.maxBytes),
    sentBytes: () => text.length,
    time: now,
    localSender: () => sender,
  };
  context.submit(reception.read(reception.sourceAt(path ?? socket, jail), batch, 0, 1));
}
