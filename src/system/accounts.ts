import { existsSync, readFileSync } from "node:fs";
import { optionalAddon } from "./addon.js";

export interface User {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
}

export interface Group {
  readonly name: string;
  readonly gid: number;
}

interface AccountCalls {
  findUser(nameOrId: string | number): User | undefined;
  findGroup(nameOrId: string | number): Group | undefined;
}

/** Without the addon there is no NSS, only the local files. */
function findRow(file: string, nameOrId: string | number): string[] | undefined {
  if (!existsSync(file)) return undefined;
  const column = typeof nameOrId === "number" ? 2 : 0;
  return readFileSync(file, "utf8")
    .split("\n")
    .map((line) => line.split(":"))
    .find((row) => row.length > 2 && row[column] === String(nameOrId));
}

export function findUser(nameOrId: string | number): User | undefined {
  const addon = optionalAddon<AccountCalls>();
  if (addon) return addon.findUser(nameOrId);
  const row = findRow("/etc/passwd", nameOrId);
  return row && { name: String(row[0]), uid: Number(row[2]), gid: Number(row[3]) };
}

export function findGroup(nameOrId: string | number): Group | undefined {
  const addon = optionalAddon<AccountCalls>();
  if (addon) return addon.findGroup(nameOrId);
  const row = findRow("/etc/group", nameOrId);
  return row && { name: String(row[0]), gid: Number(row[2]) };
}
