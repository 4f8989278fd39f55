import { ValueError } from "../module/parameters.js";

export interface NetworkAddress {
  readonly kind: "tcp" | "listen";
  /** For "listen", empty means every address. */
  readonly host: string;
  readonly port: number;
  /** What a "tcp" address is known to speak. */
  readonly protocol?: "telnet" | "rfc2217";
}

/** `text` is the port as the user wrote it. */
export type PortAddress = { readonly text: string } & (
  | { readonly kind: "device"; readonly path: string }
  | NetworkAddress
);

function parseNetworkAddress(text: string): NetworkAddress {
  const match = /^(tcp|telnet|rfc2217|listen):\/\/(?:\[([^\]]+)\]|([^\s:/[\]]*)):(\d+)\/?$/i.exec(text);
  const scheme = match?.[1]?.toLowerCase();
  const kind = scheme === "listen" ? "listen" : "tcp";
  const host = match?.[2] ?? match?.[3] ?? "";
  const port = Number(match?.[4]);
  if (!match || (kind === "tcp" && host === "")) {
    throw new ValueError(
      "must be a device, tcp://HOST:PORT, telnet://HOST:PORT, rfc2217://HOST:PORT or listen://ADDRESS:PORT",
    );
  }
  if (port < 1 || port > 65_535) throw new ValueError("needs a TCP port from 1 to 65535");
  if (scheme === "telnet" || scheme === "rfc2217") return { kind, host, port, protocol: scheme };
  return { kind, host: kind === "listen" && host === "*" ? "" : host, port };
}

function devicePath(text: string): string {
  if (/^(MSFAX|AVMISDN\d|FILE):?$/i.test(text)) {
    throw new ValueError("names a device of Windows; give a path such as /dev/ttyUSB0, or read a file with imfile");
  }
  const match = /^(COM|LPT)(\d+):?$/i.exec(text);
  if (!match) return text;
  const number = Number(match[2]);
  if (number < 1) throw new ValueError("counts from COM1 and LPT1");
  const kind = match[1]?.toUpperCase();
  if (process.platform === "win32") return `${kind}${number}`;
  return `${kind === "COM" ? "/dev/ttyS" : "/dev/lp"}${number - 1}`;
}

/** Equal for two names of one port, such as COM1 and /dev/ttyS0. */
export function portKey(port: PortAddress): string {
  return port.kind === "device" ? port.path : `${port.protocol ?? port.kind} ${port.host} ${port.port}`;
}

/** Throws ValueError. */
export function parsePortAddress(text: string): PortAddress {
  if (text === "") throw new ValueError("must not be empty");
  return text.includes("://")
    ? { text, ...parseNetworkAddress(text) }
    : { text, kind: "device", path: devicePath(text) };
}
