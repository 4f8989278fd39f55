/**
 * Finds the local zone by the C library's steps. The library itself is not asked: it would read the file while it holds
 * a lock that every time function needs, and it never reads a file again that TZ names.
 */
import { encodeUtf8 } from "../message/bytes.js";
import { parseZoneFile } from "../message/zone-file.js";
import { parseZoneRule, type ZoneRule } from "../message/zone-rule.js";
import { errorCode } from "../support/errors.js";
import { readFile } from "./file-calls.js";
import { Lane } from "./lane.js";

const HOST_ZONE = "/etc/localtime";
const MAX_FILE_BYTES = 1 << 20;
const NO_FILE = ["ENOENT", "ENOTDIR", "EISDIR", "ENAMETOOLONG"];

export const UTC: ZoneRule = () => 0;

/** Undefined if TZ is neither a zone nor a rule. Rejects if the file hangs or cannot be read. */
export async function findZone({ TZ = HOST_ZONE, TZDIR }: NodeJS.ProcessEnv): Promise<ZoneRule | undefined> {
  const name = TZ.replace(/^:/, "");
  if (name === "" || name === "UTC") return UTC;
  const path = name.startsWith("/") ? name : `${TZDIR || "/usr/share/zoneinfo"}/${name}`;
  const file = await Lane.of("zone")
    .callInTime(readFile, encodeUtf8(path), MAX_FILE_BYTES)
    .catch((error: unknown) => {
      if (!NO_FILE.includes(errorCode(error) ?? "")) throw error;
    });
  return (file ? parseZoneFile(file) : undefined) ?? (name === HOST_ZONE ? UTC : parseZoneRule(name));
}
