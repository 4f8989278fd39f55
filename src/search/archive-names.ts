/** The names that logrotate, and logweir's own rotation, give to a file's archives. */
import { asBytes, type Bytes } from "../message/bytes.js";

/** These are found only so that the search can say that it has not read them. */
export const UNREADABLE = /\.(?:lz|lzo|br|zip|7z|gpg|age|enc)$/;
const COMPRESSED = /\.(?:gz|gzip|xz|lzma|bz2|bzip2|zst|zstd|lz4|Z)$/;
const CLOCK = "(?:[-._T]?\\d[\\d.:_-]*Z?)?";
const DATE = `(?:19|20)\\d\\d(?:[-._]?W?\\d\\d){1,2}${CLOCK}`;
const DAY_FIRST = `\\d\\d[-._]?\\d\\d[-._]?(?:19|20)\\d\\d${CLOCK}`;
/** A date that follows the name at once. */
const JOINED_DATE = `(?<=\\D)20\\d\\d-?[01]\\d-?[0-3]\\d${CLOCK}`;
const SUFFIX = `(?:\\.\\d{1,4}|\\.old|[-._](?:${DATE}|${DAY_FIRST}|\\d{10})(?:\\.backup)?|${JOINED_DATE})`;
const ROTATED = new RegExp(`^(.+?)(${SUFFIX})$`, "s");
/** logrotate's `extension` keeps that part last. */
const ROTATED_INSIDE = new RegExp(`^(.+?)${SUFFIX}(\\.[a-z]+)$`, "is");
/** logrotate's `addextension`. Any extension would take in checksums too. */
const ROTATED_WITH_EXTENSION = new RegExp(`^(.+?)${SUFFIX}\\.(?:old|log|txt)$`, "s");

export function withoutCompression(name: Bytes): Bytes {
  return asBytes(name.replace(COMPRESSED, ""));
}

/** The name itself, and then those of the files of which it could be an archive. */
export function earlierNames(name: Bytes): Bytes[] {
  const plain = withoutCompression(asBytes(name.replace(UNREADABLE, "")));
  const names = [
    name,
    plain,
    plain.replace(ROTATED, "$1"),
    plain.replace(ROTATED_WITH_EXTENSION, "$1"),
    plain.replace(ROTATED_INSIDE, "$1$2"),
  ];
  return [...new Set(names)].map(asBytes);
}

/** Rises from a file's oldest archive to the file itself. Undefined for a name that does not tell. */
export function rankOf(path: Bytes, family: Bytes): number | undefined {
  if (path === family) return Number.POSITIVE_INFINITY;
  const number = /^\.(\d{1,4})$/.exec(ROTATED.exec(withoutCompression(path))?.[2] ?? "")?.[1];
  return number === undefined ? dayInName(path, family) : -Number(number);
}

/** When an archive was made, in Unix microseconds, if its name says so. It may be wrong by the zone. */
export function dayInName(path: Bytes, family: Bytes): number | undefined {
  const suffix = path === family ? "" : (ROTATED.exec(withoutCompression(path))?.[2] ?? "");
  const [, year, month, day, hour = "00", minute = "00", second = "00", fraction = ""] =
    /^.(\d{4})[-._]?(\d\d)[-._]?(\d\d)(?:T(\d\d)(\d\d)(\d\d)(\.\d+)Z)?$/.exec(suffix) ?? [];
  return Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}${fraction}Z`) * 1000 || undefined;
}
