/** Finds layouts: those that come with logweir by their name, and a user's by its path. */
// biome-ignore lint/style/noRestrictedImports: it reads only the daemon's own installation.
import { readdirSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import type { Bytes } from "../message/bytes.js";
import { ValueError } from "../module/parameters.js";
import { reasonOf } from "../support/errors.js";
import { decodeSavedText } from "../support/saved-text.js";
import { prefetched } from "../system/prefetch.js";
import { readUserText } from "../system/user-files.js";
import type { Layout } from "./model.js";
import { LayoutError, parseLayout } from "./syntax.js";

const FOLDER = new URL("../../layouts/", import.meta.url);
const SUFFIX = ".layout";
const MAX_FILE_BYTES = 2 ** 20;

export function shippedLayoutNames(): string[] {
  const files = readdirSync(FOLDER).filter((file) => file.endsWith(SUFFIX));
  return files.map((file) => file.slice(0, -SUFFIX.length)).sort();
}

function shippedText(name: string): Bytes {
  const names = shippedLayoutNames();
  if (!names.includes(name)) throw new ValueError(`must be the path of a file, or one of ${names.join(", ")}`, names);
  return decodeSavedText(readFileSync(new URL(name + SUFFIX, FOLDER)));
}

function userText(path: string): Bytes {
  try {
    return prefetched(`layout ${path}`, () => readUserText(path, MAX_FILE_BYTES));
  } catch (error) {
    throw new ValueError(`names ${path}, which cannot be read: ${reasonOf(error)}`);
  }
}

/** A name with a slash or a dot is a path. Runs while a config is read, and throws ValueError. */
export function loadLayout(given: string): Layout {
  const isPath = /[/.]/.test(given);
  const name = isPath ? resolve(given) : given.toLowerCase();
  try {
    return parseLayout(name, isPath ? userText(name) : shippedText(name));
  } catch (error) {
    if (!(error instanceof LayoutError)) throw error;
    throw new ValueError(`has a mistake in ${name}${error.line ? `:${error.line}` : ""}: ${error.message}`);
  }
}
