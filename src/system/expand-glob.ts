import { hasWildcard, segmentMatcher } from "../support/glob.js";
import { lstat, stat } from "./file-calls.js";
import { namesIn, statusIfAny, unlessHung } from "./user-files.js";

async function matchesIn(folder: string, wanted: (name: string) => boolean): Promise<string[]> {
  const names = await namesIn(folder || ".").catch(unlessHung);
  return (names ?? []).filter(wanted).map((name) => folder + name);
}

/**
 * The paths that exist and match, in byte order. A pattern that ends with a slash matches folders only.
 * As in glob(3), what cannot be read does not match. A folder that hangs is an error, since it may hold matches.
 */
export async function expandGlob(pattern: string): Promise<string[]> {
  let paths = [""];
  for (const [index, segment] of pattern.split("/").entries()) {
    const folders = index === 0 ? paths : paths.map((path) => `${path}/`);
    if (hasWildcard(segment)) {
      const wanted = segmentMatcher(segment);
      paths = (await Promise.all(folders.map((folder) => matchesIn(folder, wanted)))).flat();
    } else {
      paths = folders.map((folder) => folder + segment.replace(/\\(.)/gs, "$1"));
    }
  }
  const found = await Promise.all(paths.map((path) => statusIfAny(path, path.endsWith("/") ? stat : lstat)));
  return paths
    .filter((_, index) => found[index])
    .sort((left, right) => Buffer.compare(Buffer.from(left), Buffer.from(right)));
}
