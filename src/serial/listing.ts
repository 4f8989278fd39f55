/** Finds the ports of this host without opening any. */
// biome-ignore lint/style/noRestrictedImports: only commands list the ports, never the daemon.
import { existsSync, readdirSync, realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { readIfPossible } from "./access.js";

export interface PortInfo {
  readonly path: string;
  /** Links that survive a replug: by the adapter's identity, then by the socket that it is in. */
  readonly stableNames: readonly string[];
  /** COM1, LPT1 and so on. */
  readonly alias: string | null;
  readonly description: string;
}

function entries(folder: string): string[] {
  return existsSync(folder) ? readdirSync(folder) : [];
}

function resolved(path: string): string | undefined {
  return existsSync(path) ? realpathSync(path) : undefined;
}

/** A USB device chooses its own names. */
function printable(name: string): string {
  return name.replace(/\p{Cc}/gu, "?");
}

function aliasOf(name: string): string | null {
  const [, kind, number] = /^(ttyS|lp)(\d+)$/.exec(name) ?? [];
  return kind === undefined ? null : `${kind === "lp" ? "LPT" : "COM"}${Number(number) + 1}`;
}

/** A USB device's names stand a few folders above its tty. */
function describeDevice(device: string): string {
  for (let folder = device; folder !== dirname(folder); folder = dirname(folder)) {
    const read = (name: string): string | undefined => readIfPossible(join(folder, name));
    if (read("idVendor") === undefined) continue;
    const ids = `(USB ${read("idVendor")}:${read("idProduct")})`;
    return [read("manufacturer"), read("product"), read("serial"), ids].filter(Boolean).join(" ");
  }
  const driver = basename(resolved(join(device, "driver")) ?? "");
  return ["", "port", "serial", "serial8250"].includes(driver) ? "serial port" : `serial port (${driver})`;
}

/** Consoles and ptys have no device, and a UART of type 0 is only a reserved name. */
function fromSysfs(root: string): [name: string, description: string][] {
  const ttys = join(root, "sys/class/tty");
  const serial = entries(ttys).flatMap((name): [string, string][] => {
    const device = resolved(join(ttys, name, "device"));
    return device === undefined || readIfPossible(join(ttys, name, "type")) === "0"
      ? []
      : [[name, describeDevice(device)]];
  });
  const parallel = entries(join(root, "sys/class/printer")).map((name): [string, string] => [name, "parallel port"]);
  return [...serial, ...parallel];
}

/** serialport asks udev, which knows more names but is missing from containers and small systems. */
async function fromUdev(): Promise<Map<string, string>> {
  try {
    const { SerialPort } = await import("serialport");
    const named = (await SerialPort.list()).filter(({ manufacturer }) => manufacturer !== undefined);
    return new Map(named.map(({ path, manufacturer }) => [basename(path), String(manufacturer)]));
  } catch {
    return new Map();
  }
}

async function listWithoutSysfs(): Promise<PortInfo[]> {
  const { SerialPort } = await import("serialport");
  return (await SerialPort.list()).map(({ path, manufacturer = "serial port" }) => ({
    path,
    stableNames: [],
    alias: null,
    description: printable(manufacturer),
  }));
}

/** `root` holds sys/ and dev/. */
export async function listPorts(root = "/"): Promise<PortInfo[]> {
  if (process.platform !== "linux") return listWithoutSysfs();
  const ports = root === "/" ? await fromUdev() : new Map<string, string>();
  for (const [name, description] of fromSysfs(root)) {
    const maker = ports.get(name) ?? "";
    ports.set(name, description.includes(maker) ? description : `${maker} ${description}`);
  }
  const links = ["by-id", "by-path"].flatMap((kind) => {
    const folder = join(root, "dev/serial", kind);
    return entries(folder).map((name) => join(folder, name));
  });
  return [...ports]
    .sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }))
    .map(([name, description]) => ({
      path: join(root, "dev", name),
      stableNames: links.filter((link) => basename(resolved(link) ?? "") === name),
      alias: aliasOf(name),
      description: printable(description),
    }));
}
