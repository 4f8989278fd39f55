/** The service manager's protocols: sd_notify(3), sd_watchdog_enabled(3) and sd_listen_fds(3). */
// biome-ignore lint/style/noRestrictedImports: it looks only in /run, which is in memory.
import { existsSync } from "node:fs";
import { optionalAddon } from "./addon.js";
import { describeSocket, duplicateDescriptor, type SocketDescription, sendDatagram } from "./sockets.js";

const FIRST_INHERITED_FD = 3;
const ANY_ADDRESS = ["0.0.0.0", "::"];

/** Where journald forwards what it gets on /dev/log. */
export const JOURNAL_SYSLOG_SOCKET = "/run/systemd/journal/syslog";

/** It exists only while systemd runs. */
export const SYSTEMD_FOLDER = "/run/systemd/system";

export function isSystemdRunning(): boolean {
  return existsSync(SYSTEMD_FOLDER);
}

/** Sends a state such as "READY=1". It does nothing outside systemd, and never throws. */
export function notifySystemd(state: string): void {
  const path = process.env.NOTIFY_SOCKET;
  if (!path) return;
  try {
    sendDatagram(path, state);
  } catch (error) {
    // Not through the rules: systemd shows standard error beside the time-out that follows.
    if (state.includes("READY=1")) process.stderr.write(`logweir: cannot notify systemd at ${path}: ${error}\n`);
  }
}

/** How often to send "WATCHDOG=1": four times in the unit's WatchdogSec, so that a late one does no harm. */
export function watchdogIntervalMs(): number | undefined {
  const { WATCHDOG_USEC, WATCHDOG_PID } = process.env;
  if (WATCHDOG_PID !== undefined && Number(WATCHDOG_PID) !== process.pid) return undefined;
  const microseconds = Number(WATCHDOG_USEC);
  return microseconds > 0 && Number.isFinite(microseconds) ? Math.max(1, microseconds / 4000) : undefined;
}

interface InheritedSocket extends SocketDescription {
  readonly fd: number;
}

let inherited: readonly InheritedSocket[] | undefined;

function findInherited(): InheritedSocket[] {
  const sockets: InheritedSocket[] = [];
  if (Number(process.env.LISTEN_PID) !== process.pid || optionalAddon() === undefined) return sockets;
  for (let index = 0; index < Number(process.env.LISTEN_FDS); index++) {
    const fd = FIRST_INHERITED_FD + index;
    const description = describeSocket(fd);
    if (description) sockets.push({ ...description, fd });
  }
  return sockets;
}

/** They stay open for the life of the process, and callers get copies. So each can be taken again after a reload. */
function inheritedSockets(): readonly InheritedSocket[] {
  inherited ??= findInherited();
  return inherited;
}

function isUnixDatagram({ family, type }: SocketDescription): boolean {
  return family === "unix" && type === "datagram";
}

/** The addresses of the inherited unix datagram sockets. */
export function inheritedUnixPaths(): string[] {
  return inheritedSockets()
    .filter(isUnixDatagram)
    .map(({ address }) => address);
}

/** A descriptor, which the caller closes, of the inherited datagram socket with this address. */
export function takeInheritedUnixSocket(path: string): number | undefined {
  const socket = inheritedSockets().find((one) => isUnixDatagram(one) && one.address === path);
  return socket && duplicateDescriptor(socket.fd);
}

/**
 * Descriptors, which the caller closes, of the inherited sockets on a port. Without an address, or with "0.0.0.0" or
 * "::", every socket on that port matches.
 */
export function takeInheritedPort(protocol: "udp" | "tcp", port: number, address?: string): number[] {
  const type = protocol === "udp" ? "datagram" : "stream";
  const anywhere = address === undefined || ANY_ADDRESS.includes(address);
  return inheritedSockets()
    .filter((socket) => socket.family !== "unix" && socket.type === type && socket.port === port)
    .filter((socket) => anywhere || socket.address === address)
    .map(({ fd }) => duplicateDescriptor(fd));
}
