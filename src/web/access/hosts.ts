/**
 * Keeps other web sites out. A page elsewhere can make the administrator's browser send requests here, either
 * openly, which Origin gives away, or by pointing its own DNS name at this address, which Host gives away.
 */
import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";

/** The host part of a URL, in its one spelling and without brackets. */
function hostnameOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).hostname.replace(/^\[|[\].]$/g, "") : undefined;
}

export function isLoopback(host: string): boolean {
  if (isIP(host) === 4) return host.startsWith("127.");
  if (isIP(host) === 6) return /^(::1|::ffff:7f\w\w:\w+)$/.test(hostnameOf(`http://[${host}]`) ?? "");
  return host.toLowerCase() === "localhost";
}

export interface HostPolicy {
  /** The address that the server listens on. */
  readonly address: string;
  /** This host's own names, which count unless the server is on loopback. */
  readonly isOwnName: (name: string) => boolean;
  /** What the config lists. Such a name may also be the origin, for a proxy that rewrites Host. */
  readonly allowed: readonly string[];
}

/** Why a request is refused, if it is. */
export function refusalOf(headers: IncomingHttpHeaders, secure: boolean, policy: HostPolicy): string | undefined {
  const { host = "", origin } = headers;
  const own = `${secure ? "https" : "http"}://${host}`;
  const name = /^[\w.:[\]-]+$/.test(host) ? hostnameOf(own) : undefined;
  const isListed = (one: string | undefined): boolean => policy.allowed.some((known) => known.toLowerCase() === one);
  if (name === undefined) return "The request names no valid host.";
  const isRemoteName = isIP(name) !== 0 || name === policy.address.toLowerCase() || policy.isOwnName(name);
  if (!isLoopback(name) && !isListed(name) && (isLoopback(policy.address) || !isRemoteName)) {
    return "This host name is not one of the view's. To use it, list it in the action's allowedHosts.";
  }
  const isOwnOrigin = origin === undefined || origin === new URL(own).origin || isListed(hostnameOf(origin));
  // A link from elsewhere may open the page. A script or image there may not load any of it.
  const isEmbedded = /-site$/.test(String(headers["sec-fetch-site"])) && headers["sec-fetch-mode"] !== "navigate";
  return isOwnOrigin && !isEmbedded ? undefined : "Requests from other web sites are refused.";
}
