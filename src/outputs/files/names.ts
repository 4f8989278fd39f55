/** Which file a message goes to. */
import { asBytes, type Bytes, decodeUtf8, encodeUtf8 } from "../../message/bytes.js";
import type { Template } from "../../module/context.js";
import { isArchiveName } from "./archives.js";
import type { FileSettings } from "./model.js";

/** NAME_MAX. The name of a file that rotates must leave room for the suffix. */
const MAX_NAME_BYTES = 255;
const ROTATION_SUFFIX_BYTES = 29;
/** Message text makes folders no deeper than this, which also keeps a path within PATH_MAX. */
const MAX_DEPTH = 14;

/** An absolute path with one spelling for each file, as far as that needs no look at the disk. */
export function canonicalPath(path: Bytes): Bytes {
  const absolute = path.startsWith("/") ? path : `${encodeUtf8(process.cwd())}/${path}`;
  return asBytes(absolute.replace(/\/(\.?\/)+/g, "/"));
}

/** The folder that a template's constant start names, with its final slash. */
export function constantFolder({ constantPrefix }: Template): Bytes {
  return constantPrefix.slice(0, constantPrefix.lastIndexOf("/") + 1);
}

/** Turns the part of a path that a message had a say in into one that stays below the folder and can be created. */
export function defusePath(rest: Bytes, maxLastBytes: number, mayLeaveFolder = false): Bytes {
  const names: string[] = rest.replaceAll("\0", "_").split("/");
  if (names.length > MAX_DEPTH) names.push(names.splice(MAX_DEPTH - 1).join("_"));
  const last = (names.pop() as string).slice(0, maxLastBytes);
  const folders = names.map((name) => (name === ".." && !mayLeaveFolder ? "__" : name.slice(0, MAX_NAME_BYTES)));
  return asBytes([...folders, last === ".." ? "__" : last === "" || last === "." ? "_" : last].join("/"));
}

/** The path for a name that the template has rendered. */
export function dynamicPath(
  name: Bytes,
  template: Template,
  { rotation, account, mayLeaveFolder }: FileSettings,
): Bytes {
  const folder = constantFolder(template);
  const maxLastBytes = MAX_NAME_BYTES - (rotation ? ROTATION_SUFFIX_BYTES : 0);
  let path = asBytes(folder + defusePath(name.slice(folder.length), maxLastBytes, mayLeaveFolder));
  // A name that looks like another file's archive would count against its rotation.keep, and push real archives out.
  if (rotation && (isArchiveName(path) || /\/\.[^/]+\.order$/.test(path))) path = asBytes(`${path.slice(0, -1)}_`);
  if (path !== name) {
    account.count("names.defused");
    account.notice("defused", `a message gave an unsafe file name, and went to ${decodeUtf8(path)}`);
  }
  return path;
}
