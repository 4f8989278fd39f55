/**
 * Names the setting of a systemd sandbox that may have caused a system error. The unit lists its settings in a
 * variable. An error number can have other causes, and a drop-in can change a setting, so a hint only says "may".
 */
// biome-ignore lint/style/noRestrictedImports: it reads only /proc/self.
import { readFileSync } from "node:fs";

/** Holds "Name=value" pairs with semicolons between them. */
export const SANDBOX_VARIABLE = "LOGWEIR_SANDBOX";

export const EXPLAINED_SETTINGS = [
  "ProtectSystem",
  "ProtectHome",
  "ReadWritePaths",
  "DevicePolicy",
  "CapabilityBoundingSet",
  "RestrictAddressFamilies",
  "ProtectKernelLogs",
  "RestrictSUIDSGID",
] as const;

/** The folders that ProtectHome covers. */
export const HOMES = ["/home", "/root", "/run/user"];
/** The folders that ProtectSystem=full covers, with the links that lead into /usr. */
const SYSTEM_FOLDERS = ["/usr", "/etc", "/boot", "/efi", "/bin", "/sbin", "/lib"];

/** The capability without which a call, or a text that tells of one, fails. */
const CAPABILITIES: readonly (readonly [code: string, call: RegExp, capability: string])[] = [
  ["EACCES", /\b(bind|listen)\b(?!.*\/)/, "CAP_NET_BIND_SERVICE"],
  ["EPERM", /\braw socket\b/, "CAP_NET_RAW"],
  ["EPERM", /\bsetns\b/, "CAP_SYS_ADMIN"],
  ["EPERM", /\bsetrlimit\b/, "CAP_SYS_RESOURCE"],
  ["EPERM", /^syslog\b|\/kmsg\b/, "CAP_SYSLOG"],
];

type Settings = (name: (typeof EXPLAINED_SETTINGS)[number]) => string[];

export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(`${folder}/`);
}

/** Whether a path is read-only because of how it is mounted here, though its disk can be written. */
function isReadOnlyView(path: string): boolean {
  let table: string;
  try {
    table = readFileSync("/proc/self/mountinfo", "utf8");
  } catch {
    return false;
  }
  const mounts = table.split("\n").map((line) => line.split(" "));
  const above = mounts.filter(([, , , , at = "?"]) => at === "/" || isWithin(path, at.replaceAll("\\040", " ")));
  const nearest = above.sort((a, b) => (a[4]?.length ?? 0) - (b[4]?.length ?? 0)).at(-1) ?? [];
  return nearest[5]?.startsWith("ro") === true && nearest.at(-1)?.startsWith("rw") === true;
}

function readOnlyCause(valuesOf: Settings, path: string | undefined): string | undefined {
  const isIn = (folders: readonly string[]): boolean => folders.some((folder) => isWithin(path ?? "", folder));
  if (path !== undefined && isIn(valuesOf("ReadWritePaths").map((folder) => folder.replace(/^-/, "")))) {
    // systemd opens the folder by a mount, which ends when the folder is deleted.
    const isLost = isReadOnlyView(path);
    return isLost
      ? "ReadWritePaths= holds only for a folder that was there at the start; make it and restart"
      : undefined;
  }
  const [level] = valuesOf("ProtectSystem");
  const remedy = "unless ReadWritePaths= names the folder";
  if (isIn(HOMES)) return valuesOf("ProtectHome").length > 0 ? `ProtectHome=read-only, ${remedy}` : undefined;
  const isProtected = level === "strict" || path === undefined || isIn(SYSTEM_FOLDERS);
  return isProtected ? `ProtectSystem=${level}, ${remedy}` : undefined;
}

function causeOf(valuesOf: Settings, code: string, text: string): string | undefined {
  if (code === "EROFS") {
    // A path through /proc/self/fd does not tell where the file is.
    return readOnlyCause(valuesOf, /'(\/(?!proc\/)[^']*)'/.exec(text)?.[1]);
  }
  if (/^(EAFNOSUPPORT|EAI_\w+|ENOTFOUND)$/.test(code)) {
    const [families = ""] = valuesOf("RestrictAddressFamilies");
    return families.includes("AF_INET") ? undefined : `RestrictAddressFamilies=${families} allows no network`;
  }
  if (text.includes("/kmsg'") && valuesOf("ProtectKernelLogs").length > 0) return "ProtectKernelLogs=yes";
  const causes: string[] = [];
  const capability = CAPABILITIES.find(([known, call]) => known === code && call.test(text))?.[2];
  if (capability && !valuesOf("CapabilityBoundingSet").some((set) => set.split(" ").includes(capability))) {
    causes.push(`CapabilityBoundingSet= lacks ${capability}`);
  }
  if (causes.length > 0 && capability === "CAP_SYS_ADMIN") causes.push("RestrictNamespaces=yes");
  if (code === "EPERM" && /\bopen\b/.test(text) && valuesOf("DevicePolicy").length > 0) {
    causes.push("DevicePolicy=closed, unless DeviceAllow= names the device");
  }
  if (
    code === "EPERM" &&
    /\b(open|mkdir|f?chmod)\b(?! '\/dev\/)/.test(text) &&
    valuesOf("RestrictSUIDSGID").length > 0
  ) {
    causes.push("RestrictSUIDSGID=yes, if the mode has such a bit");
  }
  if (causes.length > 0) return causes.join("; ");
  return code === "EPERM" ? "CapabilityBoundingSet= or SystemCallFilter=" : undefined;
}

/** The text of a system error, with the setting that may have caused it. */
export function withSandboxHint(text: string, code: string): string {
  const pairs = process.env[SANDBOX_VARIABLE];
  const opening = " (the unit's sandbox may be the cause: ";
  if (text.includes(opening)) return text;
  // systemd sets INVOCATION_ID for every service, and a unit that somebody else wrote lists no settings.
  if (pairs === undefined && process.env.INVOCATION_ID && code === "EROFS") {
    return `${text}${opening}ProtectSystem= or ProtectHome=, if it has them)`;
  }
  if (!pairs) return text;
  const valuesOf: Settings = (name) =>
    pairs.split(";").flatMap((pair) => (pair.startsWith(`${name}=`) ? pair.slice(name.length + 1) : []));
  const cause = causeOf(valuesOf, code, text);
  return cause === undefined ? text : `${text}${opening}${cause})`;
}
