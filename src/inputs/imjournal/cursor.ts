// biome-ignore lint/style/noRestrictedImports: The input calls probeProgram first.
import { execFile } from "node:child_process";
import { promisify } from "node:util";

export const CURSOR = /^s=[0-9a-f]{32}(?:;[a-z]=[0-9a-f]+)+$/;

/** s is the series of journal files, b the boot, and m the time since that boot. */
function fieldOf(cursor: string, name: "s" | "b" | "m"): string | undefined {
  return new RegExp(`(?:^|;)${name}=([0-9a-f]+)`).exec(cursor)?.[1];
}

/**
 * Where to go on from a cursor; undefined for the journal's first entry. Given a cursor that lies ahead, as after a
 * reboot with a volatile journal and a clock that is behind, journalctl would skip all until the clock has caught up.
 * So the cursor is compared with the journal's last entry of the same boot, for which no clock is needed.
 */
export async function cursorWithin(
  journal: readonly string[],
  cursor: string,
  signal: AbortSignal,
): Promise<string | undefined> {
  const boot = fieldOf(cursor, "b");
  if (boot === undefined) return cursor;
  const args = [...journal, "--lines=1", "--output=export", "--output-fields=_BOOT_ID", `_BOOT_ID=${boot}`];
  // What keeps journalctl from answering is reported when it is run to follow.
  const answer = await promisify(execFile)("journalctl", args, { signal }).catch(() => undefined);
  if (!answer) return cursor;
  const last = /^__CURSOR=(.*)$/m.exec(answer.stdout)?.[1];
  if (last === undefined) return undefined;
  const timeOf = (one: string): bigint => BigInt(`0x${fieldOf(one, "m") ?? 0}`);
  if (timeOf(last) >= timeOf(cursor)) return cursor;
  // In the same series, a power cut has taken the last entries, and those before them were read.
  return fieldOf(last, "s") === fieldOf(cursor, "s") ? last : undefined;
}
