/** Users and groups. They may come from a directory server, so a look-up fails with ETIMEDOUT if it takes too long. */
import { type Bytes, decodeUtf8, encodeUtf8 } from "../message/bytes.js";
import { readFile, unlessMissing } from "./file-calls.js";
import { type Argument, type BlockingCall, Lane } from "./lane.js";

export interface User {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

export interface Group {
  readonly name: string;
  readonly gid: number;
}

type Key = Bytes | number;

const MAX_FILE_BYTES = 2 ** 26;
const lane = Lane.of("accounts");

function define<Args extends readonly Argument[]>(
  name: string,
  portable: (...args: Args) => Promise<(string | undefined)[]>,
): BlockingCall<Args, (string | undefined)[]> {
  return { name, decode: (_, output) => output.toString().split("\0").slice(0, -1), portable };
}

/** Without the addon there is no NSS, only the local files. */
async function rowsOf(file: string): Promise<string[][]> {
  const content = await readFile.portable(encodeUtf8(file), MAX_FILE_BYTES).catch(unlessMissing);
  return (content?.toString().split("\n") ?? []).map((line) => line.split(":")).filter((row) => row.length > 2);
}

async function findRow(file: string, key: Key, columns: readonly number[]): Promise<(string | undefined)[]> {
  const [column, wanted] = typeof key === "number" ? [2, String(key)] : [0, decodeUtf8(key)];
  const row = (await rowsOf(file)).find((fields) => fields[column] === wanted);
  return columns.map((at) => row?.[at]);
}

const getpwnam = define("getpwnam", (key: Key) => findRow("/etc/passwd", key, [0, 2, 3, 5]));
const getgrnam = define("getgrnam", (key: Key) => findRow("/etc/group", key, [0, 2]));
const getgrouplist = define("getgrouplist", async (user: Bytes, gid: number) => {
  const rows = (await rowsOf("/etc/group")).filter((row) => row[3]?.split(",").includes(decodeUtf8(user)));
  return [String(gid), ...rows.map((row) => row[2])];
});

function keyOf(nameOrId: string | number): Key {
  return typeof nameOrId === "number" ? nameOrId : encodeUtf8(nameOrId);
}

export async function findUser(nameOrId: string | number): Promise<User | undefined> {
  const [name, uid, gid, home = ""] = await lane.callInTime(getpwnam, keyOf(nameOrId));
  return name === undefined ? undefined : { name, uid: Number(uid), gid: Number(gid), home };
}

export async function findGroup(nameOrId: string | number): Promise<Group | undefined> {
  const [name, gid] = await lane.callInTime(getgrnam, keyOf(nameOrId));
  return name === undefined ? undefined : { name, gid: Number(gid) };
}

/** The groups that list the user as a member, and `gid`. */
export async function groupsOf(user: User, gid: number): Promise<number[]> {
  return (await lane.callInTime(getgrouplist, encodeUtf8(user.name), gid)).map(Number);
}
