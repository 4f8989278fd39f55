/** The calls that make and remove socket files. native/socket_files.cc says how a jail's owner is kept from misleading it. */
import { basename, dirname, join } from "node:path";
import { type Bytes, encodeUtf8 } from "../message/bytes.js";
import type { FileStatus } from "./file-calls.js";
import { type Argument, addonCall } from "./lane.js";

export interface Place {
  /** The administrator's part of the path, in which links are followed. */
  readonly root: string;
  /** The untrusted folders below it. */
  readonly folders: readonly string[];
  /** How many of those lead to the jail itself, and so are never made. */
  readonly jailDepth: number;
  readonly name: string;
}

/** While the socket is open, the kernel gives its inode number to no other file. */
export type SocketFile = Pick<FileStatus, "dev" | "ino">;

export interface BindOptions {
  readonly makesFolders: boolean;
  /** The `jail` of an earlier bind. No folders are made while the jail is still that one. */
  readonly exceptIn?: string;
  readonly replacesLink?: boolean;
}

export interface BoundSocket {
  /** The caller owns it. */
  readonly fd: number;
  readonly file: SocketFile;
  /** Tells the jail's folder from a later one of the same name. */
  readonly jail: string;
}

const REFUSALS: Readonly<Record<string, string>> = {
  link: "it is a symbolic link, such as systemd makes for journald, and is left alone",
  "linked-folder": "is a symbolic link, and those of a jail are not followed",
  listening: "another process is listening on it, so it is left alone",
  "no-proc": "jails and long paths need /proc",
  "no-socket": "it is not a socket, and is left alone",
  replaced: "it was replaced while it was being made",
};

/** What is at the place was left alone. */
export class RefusedPlace extends Error {
  constructor(
    readonly reason: string,
    folder: string,
  ) {
    super(folder === "" ? REFUSALS[reason] : `"${folder}" ${REFUSALS[reason]}`);
  }
}

/** Binds a socket that every user may write to, in place of a stale one or an empty file. It takes `bindArguments`. */
export const bindSocketFile = addonCall<Argument[], BoundSocket>("bindSocketFile", (fd, output) => {
  const [outcome = "", ...words] = output.toString().split(" ");
  if (outcome !== "bound") throw new RefusedPlace(outcome, words.join(" "));
  const [dev = "", ino = "", jail = ""] = words;
  return { fd, file: { dev: BigInt(dev), ino: BigInt(ino) }, jail };
});

/** Removes the file if it is still the same. The socket must stay open until then. It takes `removeArguments`. */
export const removeSocketFile = addonCall<Argument[], void>("removeSocketFile", () => undefined);

/** Takes any label, which a lane counts as the subject, and results of `expectationOf`. Gives which of them hold. */
export const compareSocketFiles = addonCall<Bytes[], boolean[]>("compareSocketFiles", (_, output) =>
  Array.from(output.toString(), (verdict) => verdict === "="),
);

/** Says that a path leads to this file. */
export function expectationOf(path: string, { dev, ino }: SocketFile): Bytes {
  return encodeUtf8(`${dev} ${ino} ${path}`);
}

/** A path that ends with dev/log is taken to be in a jail, which owns those two names. */
export function placeOfPath(path: string): Place {
  const folder = dirname(path);
  const inJail = path.endsWith("/dev/log") && path !== "/dev/log";
  return {
    root: inJail ? dirname(folder) : folder,
    folders: inJail ? ["dev"] : [],
    jailDepth: 0,
    name: basename(path),
  };
}

export function pathOf({ root, folders, name }: Place): string {
  return join(root, ...folders, name);
}

function argumentsOf(place: Place, text: string): (Bytes | number)[] {
  return [...[pathOf(place), place.root, place.name, text, ...place.folders].map(encodeUtf8), place.jailDepth];
}

export function bindArguments(place: Place, options: BindOptions): Argument[] {
  const { makesFolders, exceptIn = "", replacesLink = false } = options;
  return [...argumentsOf(place, exceptIn), Number(makesFolders), Number(replacesLink)];
}

export function removeArguments(place: Place, { dev, ino }: SocketFile): Argument[] {
  return argumentsOf(place, `${dev} ${ino}`);
}
