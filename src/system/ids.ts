// biome-ignore lint/style/noRestrictedImports: it looks only in /proc/self.
import { existsSync } from "node:fs";
import { optionalAddon } from "./addon.js";

/** What is undefined stays as it is. */
export interface Ids {
  readonly groups: readonly number[] | undefined;
  readonly gid: number | undefined;
  readonly uid: number | undefined;
}

interface IdCalls {
  setIds(groups: readonly number[] | undefined, gid: number, uid: number): void;
}

/**
 * Changes the ids of the process, once and for good. If it throws, the process must exit.
 * Node's own calls wait for every thread, and so for ever while a call in a lane hangs. They serve only as the fallback.
 */
export function setIds({ groups, gid, uid }: Ids): void {
  const addon = optionalAddon<IdCalls>();
  // A /proc that belongs to another pid namespace lists the threads under numbers that no signal reaches.
  if (addon && existsSync(`/proc/self/task/${process.pid}`)) {
    addon.setIds(groups, gid ?? -1, uid ?? -1);
    return;
  }
  const { setuid, setgid, setgroups } = process;
  if (!setuid || !setgid || !setgroups) throw new Error("this platform has no user ids");
  if (groups) setgroups(groups);
  if (gid !== undefined) setgid(gid);
  if (uid !== undefined) setuid(uid);
}
