import { readdirSync, readFileSync } from "node:fs";
import { asBytes, type Bytes } from "../message/bytes.js";

const CONFIG = "/etc/logrotate.conf";
const INCLUDED = "/etc/logrotate.d";
const OLDDIR = /^\s*olddir[\s=]+["']?([^"'\n]*[^"'\s])/gm;

let folders: readonly Bytes[] | undefined;

/** Few hosts move their archives, so a config that cannot be read is passed over without a warning. */
function ifReadable<Result>(read: () => Result): Result[] {
  try {
    return [read()];
  } catch {
    return [];
  }
}

function readFolders(): Bytes[] {
  const included = ifReadable(() => readdirSync(INCLUDED)).flat();
  const paths = [CONFIG, ...included.map((name) => `${INCLUDED}/${name}`)];
  const texts = paths.flatMap((path) => ifReadable(() => readFileSync(path, "latin1")));
  const settings = texts.flatMap((text) => [...text.matchAll(OLDDIR)]);
  return [...new Set(settings.map(([, folder = ""]) => asBytes(folder)))];
}

/**
 * The folders into which logrotate moves archives. One may be relative to the folder of the log. The config is read
 * once in a process, as `--follow` lists the files five times a second.
 */
export function archiveFolders(): readonly Bytes[] {
  folders ??= readFolders();
  return folders;
}
