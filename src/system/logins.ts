/** Who is logged in, and on which terminal. */

import { endianness } from "node:os";
import { errorCode } from "../support/errors.js";
import { namesIn, readUserFile } from "./user-files.js";

export interface Login {
  readonly user: string;
  /** Relative to /dev, such as "pts/3". */
  readonly terminal: string;
  readonly pid: number;
}

const UTMP = "/var/run/utmp";
const LOGIND_SESSIONS = "/run/systemd/sessions";
const USER_PROCESS = 7;
/** glibc's records hold 64-bit times on these machines only. The fields that matter here come before the times. */
const RECORD_BYTES = ["arm64", "loong64", "s390x"].includes(process.arch) ? 400 : 384;
const NAME_BYTES = 32;

function parseUtmp(file: Buffer): Login[] {
  const view = new DataView(file.buffer, file.byteOffset, file.length);
  const littleEndian = endianness() === "LE";
  const nameAt = (start: number): string => file.toString("utf8", start, start + NAME_BYTES).replace(/\0.*/s, "");
  const logins: Login[] = [];
  for (let at = 0; at + RECORD_BYTES <= file.length; at += RECORD_BYTES) {
    if (view.getInt16(at, littleEndian) !== USER_PROCESS) continue;
    logins.push({ pid: view.getInt32(at + 4, littleEndian), terminal: nameAt(at + 8), user: nameAt(at + 44) });
  }
  return logins;
}

function parseSession(file: Buffer): Login[] {
  const text = file.toString();
  const field = (name: string): string | undefined => new RegExp(`^${name}=(.*)$`, "m").exec(text)?.[1];
  const [user, terminal] = [field("USER"), field("TTY")];
  if (!user || !terminal || field("STATE") === "closing" || !(field("CLASS") ?? "user").startsWith("user")) return [];
  return [{ user, terminal, pid: Number(field("LEADER")) }];
}

function noneIfMissing(error: unknown): never[] {
  if (errorCode(error) === "ENOENT") return [];
  throw error;
}

/**
 * From utmp, and from logind, as recent distributions keep no utmp; so a login may be listed twice.
 * utmp is read without the C library, which would wait for a lock with SIGALRM.
 */
export async function listLogins(): Promise<Login[]> {
  const logins: Login[] = await readUserFile(UTMP).then(parseUtmp, noneIfMissing);
  // The names with a dot are pipes and unfinished files.
  for (const name of (await namesIn(LOGIND_SESSIONS).catch(noneIfMissing)).filter((one) => !one.includes("."))) {
    logins.push(...(await readUserFile(`${LOGIND_SESSIONS}/${name}`).then(parseSession, noneIfMissing)));
  }
  return logins;
}
