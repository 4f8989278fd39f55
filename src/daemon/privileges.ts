import type { Globals } from "../module/globals.js";
import { describeError } from "../support/errors.js";
import { findUser, groupsOf } from "../system/accounts.js";
import { setIds } from "../system/ids.js";
import { whenRootReadsEnd } from "../system/root-reads.js";

/** Becomes the user and group of the config for good, or rejects. */
export async function dropPrivileges(globals: Globals): Promise<void> {
  const { "privDrop.user.name": uid, "privDrop.group.name": named } = globals;
  if (uid === undefined && named === undefined) return;
  await whenRootReadsEnd();
  try {
    const user = uid === undefined ? undefined : await findUser(uid);
    const gid = named ?? user?.gid;
    const setsGroups = gid !== undefined && process.getuid?.() === 0 && !globals["privDrop.group.keepSupplemental"];
    // The user's own groups count: Ubuntu's `syslog` needs `adm` to give files that group.
    setIds({ groups: !setsGroups ? undefined : user ? await groupsOf(user, gid) : [], gid, uid });
  } catch (error) {
    throw new Error(`cannot drop privileges: ${describeError(error)}`);
  }
}
