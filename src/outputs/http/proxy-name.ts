/** A proxy as the config writes it, in curl's syntax. It may hold a password, so no message quotes it. */
import { ValueError } from "../../module/parameters.js";
import { parseServer } from "./servers.js";

const SCHEMES = ["http", "https", "socks4", "socks4a", "socks5", "socks5h"] as const;

export interface ProxyName {
  readonly scheme: (typeof SCHEMES)[number];
  readonly host: string;
  readonly port: number | undefined;
  /** "user:password" */
  readonly login: string | undefined;
}

export function parseProxy(text: string): ProxyName {
  const [, given = "http", rest = ""] = /^(?:(\w+):\/\/)?(.*)$/s.exec(text) ?? [];
  const scheme = SCHEMES.find((known) => known === given.toLowerCase());
  if (scheme === undefined) throw new ValueError(`must have one of the schemes ${SCHEMES.join(", ")}`);
  const { host, port, login, prefix } = parseServer(rest);
  if (prefix !== "") throw new ValueError("must not have a path");
  return { scheme, host, port, login };
}

export function splitLogin(login: string): { user: string; password: string } {
  const colon = login.indexOf(":");
  return { user: login.slice(0, colon), password: login.slice(colon + 1) };
}
