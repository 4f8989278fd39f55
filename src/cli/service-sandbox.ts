/**
 * The settings of systemd.exec(5) that confine the daemon.
 *
 * A sandbox here refuses, and never hides or redirects: there is no PrivateTmp, PrivateDevices or PrivateNetwork. So
 * whatever it prevents ends in an error, which support/sandbox.ts can explain. ProtectHostname would keep a new host
 * name from the daemon; the filter of system calls refuses to set one anyway.
 */
import { existsSync, lstatSync } from "node:fs";
import { dirname } from "node:path";
import { EXPLAINED_SETTINGS, HOMES, isWithin, SANDBOX_VARIABLE } from "../support/sandbox.js";
import type { HostNeeds } from "./service-needs.js";

type Setting = readonly [name: string, value: string];

export interface Sandbox {
  readonly comments: readonly string[];
  readonly settings: readonly Setting[];
  /** systemd looks a class of devices up when the unit starts, so the class's driver must be loaded by then. */
  readonly drivers: readonly string[];
}

/** Log files, folders and terminals often belong to other users. */
const FILE_CAPABILITIES = ["CAP_CHOWN", "CAP_DAC_OVERRIDE", "CAP_FOWNER", "CAP_FSETID"];
/** What logweir's own modules and settings ask for, but for CAP_SYS_ADMIN, which only networkNamespace needs. */
const GENERAL_CAPABILITIES = [
  "CAP_KILL",
  "CAP_NET_ADMIN",
  "CAP_NET_BIND_SERVICE",
  "CAP_NET_RAW",
  "CAP_SETGID",
  "CAP_SETUID",
  "CAP_SYSLOG",
  "CAP_SYS_PTRACE",
  "CAP_SYS_RESOURCE",
];

interface DeviceRule {
  readonly allowed: readonly string[];
  readonly drivers?: readonly string[];
}

/** An adapter can come back under another number, so its whole class is allowed. */
const USB_SERIAL: DeviceRule = { allowed: ["char-ttyUSB", "char-ttyACM"], drivers: ["usbserial", "cdc_acm"] };
const ANY_PORT: DeviceRule = { ...USB_SERIAL, allowed: ["char-tty*", "char-pts"] };
const DEVICE_CLASSES: readonly (readonly [RegExp, DeviceRule])[] = [
  [/^\/dev\/(ttyUSB|ttyACM|serial\/)/, USB_SERIAL],
  [/^\/dev\/ttyS\d/, { allowed: ["char-ttyS"] }],
  [/^\/dev\/tty(?!\d*$)/, { allowed: ["char-tty*"] }],
  [/^\/dev\/pts\//, { allowed: ["char-pts"] }],
  [/^\/dev\/lp\d/, { allowed: ["char-lp"], drivers: ["lp"] }],
  [/^\/dev\/usb\/lp\d/, { allowed: ["char-usb"], drivers: ["usblp"] }],
  [/^\/dev\/rfcomm\d/, { allowed: ["char-rfcomm"], drivers: ["rfcomm"] }],
];
/** These exist on every host, though perhaps not where the unit is printed. */
const FIXED_DEVICES = /^\/dev\/(kmsg|console|tty\d*)$/;

function ruleFor(device: string): DeviceRule {
  const known = DEVICE_CLASSES.find(([pattern]) => pattern.test(device))?.[1];
  if (known) return known;
  if (FIXED_DEVICES.test(device)) return { allowed: [device] };
  const found = lstatSync(device, { throwIfNoEntry: false });
  if (found === undefined || found.isSymbolicLink()) return ANY_PORT;
  return { allowed: found.isCharacterDevice() ? [device] : [] };
}

function distinct(items: readonly string[]): string[] {
  return [...new Set(items)].sort();
}

function when(wanted: boolean, setting: Setting): Setting[] {
  return wanted ? [setting] : [];
}

/** One word of a list of paths or variables. Unlike in a command line, `$` means nothing there. */
function quoted(text: string): string {
  const literal = text.replaceAll("%", "%%");
  return /^[\w@%$+=:,.*/-]+$/.test(literal) ? literal : `"${literal.replace(/["\\]/g, "\\$&")}"`;
}

function commonSettings(capabilities: readonly string[], network: boolean, lowersPriority = true): Setting[] {
  const has = (capability: string): boolean => capabilities.includes(capability);
  return [
    ["CapabilityBoundingSet", distinct([...FILE_CAPABILITIES, ...capabilities]).join(" ")],
    // The C library asks for the host's addresses over netlink when it looks up a name.
    ["RestrictAddressFamilies", network ? "AF_UNIX AF_INET AF_INET6 AF_NETLINK" : "AF_UNIX"],
    ["RestrictNamespaces", has("CAP_SYS_ADMIN") ? "net" : "yes"],
    ["SystemCallFilter", has("CAP_SYSLOG") ? "@system-service syslog" : "@system-service"],
    ["SystemCallFilter", "~@resources"],
    ...when(lowersPriority, ["SystemCallFilter", "setpriority"]),
    // Otherwise a refused call would kill the daemon.
    ["SystemCallErrorNumber", "EPERM"],
    ["SystemCallArchitectures", "native"],
    ["NoNewPrivileges", "yes"],
    ["LockPersonality", "yes"],
    // Mounts of the host still arrive.
    ["PrivateMounts", "yes"],
    ["RestrictRealtime", "yes"],
    ["ProtectControlGroups", "yes"],
    ["ProtectKernelModules", "yes"],
    ["ProtectKernelTunables", "yes"],
  ];
}

/** systemd can only open a folder that exists, and the daemon makes the rest of the way. */
function nearestFolder(folder: string): string {
  // A unit has no way to spell a control character in a path.
  return existsSync(folder) && !/\p{Cc}/u.test(folder) ? folder : nearestFolder(dirname(folder));
}

/** With `open`, everything but /usr, /etc and /boot stays writable, and not only the wanted folders. */
function fileSettings(wanted: readonly string[], open: boolean): Setting[] {
  const folders = distinct(wanted.map(nearestFolder)).filter((folder) => folder !== "/");
  const outermost = folders.filter((folder) => !folders.some((other) => other !== folder && isWithin(folder, other)));
  const closesHomes = !open && !folders.some((folder) => HOMES.some((home) => isWithin(folder, home)));
  return [
    ["ProtectSystem", open ? "full" : "strict"],
    ...when(closesHomes, ["ProtectHome", "read-only"]),
    // With the dash, a folder that has gone does not keep the logger from starting.
    ...outermost.map((folder): Setting => ["ReadWritePaths", quoted(`-${folder}`)]),
  ];
}

/** For any config that writes nothing in /usr, /etc and /boot, and enters no network namespace. */
export function generalSandbox(): Sandbox {
  return {
    comments: [],
    drivers: [],
    settings: [...fileSettings([], true), ...commonSettings(GENERAL_CAPABILITIES, true)],
  };
}

export function fittedSandbox(needs: HostNeeds): Sandbox {
  // /run has the control socket. ProtectSystem leaves /dev alone.
  const folders = ["/run", ...needs.folders.filter((folder) => !isWithin(folder, "/dev"))];
  if (needs.unknown.length > 0) {
    return {
      comments: distinct(needs.unknown).map((reason) => `${reason} So this is the general sandbox.`),
      drivers: [],
      settings: [
        ...fileSettings(folders, true),
        ...commonSettings([...GENERAL_CAPABILITIES, ...needs.capabilities], true),
      ],
    };
  }
  const anywhere = distinct(folders.filter((folder) => nearestFolder(folder) === "/"));
  const rules = needs.devices.map(ruleFor);
  return {
    comments: anywhere.map((folder) =>
      folder === "/"
        ? "A path of the config may lie in any folder, so most of the file system stays writable."
        : `${JSON.stringify(folder)} does not exist yet, so most of the file system stays writable.`,
    ),
    drivers: distinct(rules.flatMap((rule) => rule.drivers ?? [])),
    settings: [
      ...fileSettings(folders, anywhere.length > 0),
      ["DevicePolicy", "closed"],
      ...distinct(rules.flatMap((rule) => rule.allowed)).map((one): Setting => ["DeviceAllow", `${quoted(one)} rw`]),
      ...commonSettings(needs.capabilities, needs.network, needs.lowersPriority),
      // In older versions of systemd this closes all devices, so the general sandbox cannot have it.
      ["ProtectClock", "yes"],
      ...when(!needs.capabilities.includes("CAP_SYSLOG"), ["ProtectKernelLogs", "yes"]),
      ...when(!needs.setsIdBits, ["RestrictSUIDSGID", "yes"]),
      ...when(!needs.network, ["IPAddressDeny", "any"]),
    ],
  };
}

/** Puts a sandbox into the text of a unit, with the variable that tells the daemon of it. */
export function confine(unit: string, { comments, settings, drivers }: Sandbox): string {
  const lines = settings.map(([name, value]) => `${name}=${value}`);
  const explained = lines.filter((line) => EXPLAINED_SETTINGS.some((name) => line.startsWith(`${name}=`)));
  const variable = `${SANDBOX_VARIABLE}=${explained.join(";").replaceAll("%%", "%").replaceAll('"', "")}`;
  const service = [
    ...comments.map((comment) => `# ${comment}`),
    ...lines,
    "# This lets the daemon name the setting when the sandbox causes an error.",
    `Environment=${quoted(variable)}`,
  ];
  const loaders = drivers.map((driver) => `modprobe@${driver}.service`).join(" ");
  return unit
    .replace("\n[Service]\n", (next) => (loaders === "" ? next : `Wants=${loaders}\nAfter=${loaders}\n${next}`))
    .replace("\n[Install]\n", (next) => `\n${service.join("\n")}\n${next}`);
}
