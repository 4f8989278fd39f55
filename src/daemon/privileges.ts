import type { Globals } from "../module/globals.js";
import { describeError } from "../support/errors.js";
import { findUser } from "../system/accounts.js";

/** Node has it on POSIX systems, though its types leave it out. */
const { initgroups } = process as { initgroups?: (user: string, group: number) => void };

/** Becomes the user and group of the config for good, or throws. */
export function dropPrivileges(globals: Globals): void {
  const uid = globals["privDrop.user.name"];
  const user = uid === undefined ? undefined : findUser(uid);
  const gid = globals["privDrop.group.name"] ?? user?.gid;
  if (uid === undefined && gid === undefined) return;
  const { getuid, setuid, setgid, setgroups } = process;
  try {
    if (!getuid || !setuid || !setgid || !setgroups) throw new Error("this platform has no user ids");
    if (gid !== undefined) {
      if (getuid() === 0 && !globals["privDrop.group.keepSupplemental"]) {
        // The user's own groups count: Ubuntu's `syslog` needs `adm` to give files that group.
        if (user && initgroups) initgroups(user.name, gid);
        else setgroups([]);
      }
      setgid(gid);
    }
    if (uid !== undefined) setuid(uid);
  } catch (error) {
    throw new Error(`cannot drop privileges: ${describeError(error)}`);
  }
}
