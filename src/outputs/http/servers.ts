/** The servers of an action, as the config writes them. One may hold a password, so no message quotes it. */
import { ValueError } from "../../module/parameters.js";
import { formatEndpoint } from "../../transport/ip/endpoint.js";

export interface ServerName {
  /** Undefined where the action's parameters decide. */
  readonly secure: boolean | undefined;
  readonly host: string;
  readonly port: number | undefined;
  /** Goes before each path; empty, or with a slash at its start and none at its end. */
  readonly prefix: string;
  /** "user:password" */
  readonly login: string | undefined;
}

export interface Server extends ServerName {
  readonly secure: boolean;
  /** The config asks neither for TLS nor for plain HTTP. */
  readonly isSchemeUnset: boolean;
  readonly port: number;
}

const SERVER = /^(?:(https?):\/\/)?(?:(.*)@)?(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?(\/[!-~]*?)??\/*$/is;

export function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export function parseServer(text: string): ServerName {
  const [, scheme, login, bracketed, plain, port, prefix = ""] = SERVER.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined || Number(port) > 65_535 || /[?#]/.test(prefix) || login?.includes("://")) {
    throw new ValueError("must be HOST, HOST:PORT or a URL such as https://HOST:PORT/PATH");
  }
  return {
    secure: scheme === undefined ? undefined : scheme.toLowerCase() === "https",
    host,
    port: port === undefined ? undefined : Number(port),
    prefix,
    login: login === undefined ? undefined : unescaped(login.includes(":") ? login : `${login}:`),
  };
}

export function originOf(server: Server, isSecure: boolean): string {
  return `${isSecure ? "https" : "http"}://${formatEndpoint(server)}`;
}
