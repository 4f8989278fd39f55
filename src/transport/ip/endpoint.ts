import type { Problem } from "../../module/declaration.js";
import type { Globals } from "../../module/globals.js";
import * as p from "../../module/parameters.js";
import { addressesOf, type IpVersion } from "../../system/names.js";
import { prefetched } from "../../system/prefetch.js";
import { readUserText, unlessHung } from "../../system/user-files.js";

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

export const SYSLOG_PORT = 514;

/** The rows of a file such as /etc/hosts or /etc/services, as words. */
export async function readTable(path: string): Promise<string[][]> {
  return ((await readUserText(path).catch(unlessHung)) ?? "")
    .split("\n")
    .map((line) => line.replace(/#.*/, "").trim().split(/\s+/))
    .filter((row) => row.length > 1);
}

/** Minimal hosts have no /etc/services. */
const SYSLOG_SERVICES = [
  ["syslog", "514"],
  ["syslog-conn", "601"],
  ["syslog-tls", "6514"],
];

function parsePort(text: string): number {
  if (/^\d+$/.test(text)) return p.parseInteger(text, { max: 65_535 });
  const services = [...prefetched("/etc/services", () => readTable("/etc/services")), ...SYSLOG_SERVICES];
  const service = services.find(([name, , ...aliases]) => name === text || aliases.includes(text));
  if (!service) throw new p.ValueError("must be a port number or a name in /etc/services");
  return Number.parseInt(String(service[1]), 10);
}

/** A number or a service name. */
export const port = p.scalar("port", parsePort);
export const ports = p.listOf("ports", parsePort);

export function formatEndpoint({ host, port }: Endpoint): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Reads "host", "host:port" or "[2001:db8::1]:port", as legacy actions write their targets. */
export function splitEndpoint(text: string): { host: string; port: string | undefined } {
  const match = /^(?:\[([^\]]+)\]|([^\s:[\]]+))(?::([\w-]+))?\s*$/.exec(text);
  if (!match) throw new p.ValueError(`needs HOST, HOST:PORT or [IPv6 ADDRESS]:PORT, not "${text}"`);
  return { host: String(match[1] ?? match[2]), port: match[3] };
}

/** A socket that serves both IP versions shows IPv4 peers as "::ffff:192.0.2.1". */
export function unmapped(address: string): string {
  return address.startsWith("::ffff:") && address.includes(".") ? address.slice(7) : address;
}

export function ipVersionOf(globals: Globals): IpVersion {
  return ({ unspecified: 0, "ipv4-only": 4, "ipv6-only": 6 } as const)[globals["net.ipProtocol"]];
}

export function resolveHost(host: string, globals: Globals): Promise<string[]> {
  return addressesOf(host, ipVersionOf(globals));
}

/** How an input names its address in logs: "*:514". */
export function describeListener(address: string | undefined, port: number | string): string {
  return `${address?.includes(":") ? `[${address}]` : (address ?? "*")}:${port}`;
}

/** How rsyslog's statistics name a socket of imudp or imptcp. */
export function statsNameOf(inputName: string, address: string | undefined, port: number | string): string {
  return `${inputName}(${address || "*"}/${port}/IPv${address?.includes(":") ? 6 : 4})`;
}

/** Warns of a `target` that holds more than a host, and so is a name that no look-up finds. */
export function* checkHosts(hosts: readonly string[]): Iterable<Problem> {
  for (const host of hosts.filter((one) => /^@|:\/\/|^[^:]*:\d+$|\]:\d+$|[, ]/.test(one))) {
    const message = `target takes a host name or an address alone, not "${host}"; the port is a parameter of its own`;
    yield { message, parameter: "target", severity: "warning" };
  }
}
