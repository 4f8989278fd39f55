import { decodeUtf8 } from "../message/bytes.js";
import { errorCode, reasonOf } from "../support/errors.js";
import { withoutCompression } from "./archive-names.js";
import { type LogFile, type Reporter, SILENT } from "./model.js";
import { Source } from "./source.js";
import { identityOf, statusOf } from "./stored-file.js";

export type FileFinder = (reporter: Reporter) => readonly LogFile[];

/** Undefined, after a report, if it cannot be read. */
export async function openSource(file: LogFile, reporter: Reporter): Promise<Source | undefined> {
  try {
    return await Source.open(file);
  } catch (error) {
    const reason = errorCode(error) === "ELOOP" && !file.followsLink ? "it is a link" : reasonOf(error);
    reporter.fault(`cannot read ${decodeUtf8(file.path)}: ${reason}`);
    return undefined;
  }
}

/** Opens each file once, under whatever names it has. */
export async function openSources(find: FileFinder, reporter: Reporter): Promise<Source[]> {
  const byIdentity = new Map<string, Source>();
  const starts = new Map<string, Source>();
  const failed = new Set<string>();
  const startOf = ({ file, start }: Source): string => `${file.family}\0${start}`;
  const add = async (file: LogFile, isLate: boolean): Promise<void> => {
    const source = await openSource(file, reporter);
    reporter.progress?.(0, 0);
    if (source === undefined) return void failed.add(file.path);
    // While an archive is being compressed or copied, its text is there twice.
    const alike = starts.get(startOf(source))?.file.path;
    const isTwin = alike !== undefined && (isLate || alike === withoutCompression(file.path));
    if (isTwin || byIdentity.has(source.identity)) return source.close();
    byIdentity.set(source.identity, source);
    starts.set(startOf(source), source);
  };
  const isPacked = ({ path }: LogFile): number => Number(withoutCompression(path) !== path);
  for (const file of find(reporter).toSorted((one, other) => isPacked(one) - isPacked(other))) await add(file, false);
  // A rotation in the meantime has given some files names that the first listing did not have.
  for (const file of find(SILENT)) {
    const status = statusOf(file.path);
    if (status && !byIdentity.has(identityOf(status)) && !failed.has(file.path)) await add(file, true);
  }
  return [...byIdentity.values()];
}
