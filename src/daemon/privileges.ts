import type { Globals } from "../module/globals.js";
import { describeError } from "../support/errors.js";
import { findUser, groupsOf } from "../system/accounts.js";
import { whenRootReadsEnd } from "../system/root-reads.js";

/** Becomes the user and group of the config for good, or rejects. */
export async function dropPrivileges(globals: Globals): Promise<void> {
  const { "privDrop.user.name": uid, "privDrop.group.name": named } = globals;
  if (uid === undefined && named === undefined) return;
  await whenRootReadsEnd();
  const { getuid, setuid, setgid, setgroups } = process;
  try {
    if (!getuid || !setuid || !setgid || !setgroups) throw new Error("this platform has no user ids");
    const user = uid === undefined ? undefined : await findUser(uid);
    const gid = named ?? user?.gid;
    if (gid !== undefined) {
      // The user's own groups count: Ubuntu's `syslog` needs `adm` to give files that group.
      if (getuid() === 0 && !globals["privDrop.group.keepSupplemental"])
        setgroups(user ? await groupsOf(user, gid) : []);
      setgid(gid);
    }
    if (uid !== undefined) setuid(uid);
  } catch (error) {
    throw new Error(`cannot drop privileges: ${describeError(error)}`);
  }
}
