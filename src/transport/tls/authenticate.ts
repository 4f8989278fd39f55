/**
 * Decides whether the peer of a finished handshake is trusted. OpenSSL verifies the chain, but Node shows only the last
 * fault that it found. So where a fault is forgiven (expiry, purpose, no root), the chain is verified again here.
 */
import { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate, TLSSocket } from "node:tls";
import type { Account } from "../../stats/account.js";
import { wildcardPattern } from "../../support/wildcard.js";
import { TlsFailure } from "./failure.js";
import { fingerprintDigits, type TlsSettings } from "./settings.js";

const MAX_CHAIN_LENGTH = 16;
const MAX_NAMES_SHOWN = 5;
const PURPOSES = { server: "1.3.6.1.5.5.7.3.1", client: "1.3.6.1.5.5.7.3.2" };
const UNKNOWN_CA = "is signed by an unknown CA";
const WRONG_PURPOSE = "is not meant for this role (extended key usage)";
const FAULTS: Readonly<Record<string, string>> = {
  CERT_HAS_EXPIRED: "has expired, or that of its CA has",
  CERT_NOT_YET_VALID: "is not valid yet; check both clocks",
  CERT_REVOKED: "is revoked",
  CRL_HAS_EXPIRED: "cannot be checked, as the CRL has expired",
  UNABLE_TO_GET_CRL: "is signed by an unknown CA, or by one for which the CRL file has no list",
  DEPTH_ZERO_SELF_SIGNED_CERT: "is self-signed, so its CA is unknown",
  SELF_SIGNED_CERT_IN_CHAIN: UNKNOWN_CA,
  UNABLE_TO_GET_ISSUER_CERT: UNKNOWN_CA,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNKNOWN_CA,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNKNOWN_CA,
  CERT_SIGNATURE_FAILURE: "is signed by an unknown CA that has the name of a known one",
  INVALID_PURPOSE: WRONG_PURPOSE,
};

export interface PeerCheck {
  readonly settings: TlsSettings;
  readonly authorities: readonly X509Certificate[];
  readonly peerRole: "server" | "client";
  /** Address and port, for notices. */
  readonly peer: string;
  readonly account: Account;
}

function commonNames(certificate: DetailedPeerCertificate): string[] {
  return [certificate.subject?.CN ?? []].flat();
}

function namesOf(certificate: DetailedPeerCertificate, prefersAltNames: boolean): string[] {
  // Node quotes a name that holds a comma, and escapes the comma. Such a name is no host name, and is left out.
  const alternatives = (certificate.subjectaltname ?? "")
    .split(", ")
    .flatMap((entry) => /^(?:DNS|IP Address):([^"]+)$/.exec(entry)?.[1] ?? []);
  if (prefersAltNames && alternatives.length > 0) return alternatives;
  return [...new Set([...alternatives, ...commonNames(certificate)])];
}

/** The peer chooses its names, so only a whole first label counts as a wildcard, and not in "*.net". */
function covers(name: string, host: string): boolean {
  const domain = /^\*(\.[^.]+\..+)$/.exec(name)?.[1];
  return domain !== undefined && domain.toLowerCase() === /^[^.]+(\..+)$/.exec(host)?.[1]?.toLowerCase();
}

function chainOf(leaf: DetailedPeerCertificate): DetailedPeerCertificate[] {
  const chain = [leaf];
  for (let next = leaf.issuerCertificate; next && !chain.includes(next); next = next.issuerCertificate)
    chain.push(next);
  return chain;
}

/** The certificates below the root. */
function depthOf(leaf: DetailedPeerCertificate): number {
  const isRoot = (one: DetailedPeerCertificate): boolean => one.issuerCertificate === one;
  return chainOf(leaf).filter((one) => !isRoot(one)).length;
}

function leadsToAuthority(leaf: DetailedPeerCertificate, authorities: readonly X509Certificate[]): boolean {
  const [first, ...sent] = chainOf(leaf).map(({ raw }) => new X509Certificate(raw));
  let current = first;
  for (let length = 0; current && length < MAX_CHAIN_LENGTH; length++) {
    const child: X509Certificate = current;
    if (authorities.some((authority) => authority.raw.equals(child.raw))) return true;
    current = [...authorities, ...sent].find(
      (issuer) => issuer.ca && child.checkIssued(issuer) && child.verify(issuer.publicKey),
    );
  }
  return false;
}

function isForgiven(code: string, settings: TlsSettings): boolean {
  // OpenSSL looks at the dates last, so an expiry would hide a revocation.
  if (code === "CERT_HAS_EXPIRED") return settings.expired !== "off" && settings.crlFile === undefined;
  if (code === "INVALID_PURPOSE") return !settings.checksPurpose;
  // The CA file has an intermediate without its root, which is enough for GnuTLS. OpenSSL looks for that fault first.
  return code === "UNABLE_TO_GET_ISSUER_CERT";
}

/** Completes "its certificate ...", or is undefined for one that is valid. */
function chainFault(socket: TLSSocket, certificate: DetailedPeerCertificate, check: PeerCheck): string | undefined {
  const { settings, authorities, peerRole, peer, account } = check;
  if (depthOf(certificate) > (settings.maxDepth ?? MAX_CHAIN_LENGTH)) return "has too long a chain";
  if (socket.authorized) return undefined;
  const code = String(socket.authorizationError);
  if (!isForgiven(code, settings)) return FAULTS[code] ?? `is not valid (${code})`;
  if (!leadsToAuthority(certificate, authorities)) return UNKNOWN_CA;
  if (settings.checksPurpose && certificate.ext_key_usage?.includes(PURPOSES[peerRole]) === false) return WRONG_PURPOSE;
  if (code === "CERT_HAS_EXPIRED" && settings.expired === "warn") {
    account.notice("tls expired", `accepted the expired certificate of ${peer} (${identity(certificate)})`);
  }
  return undefined;
}

function permissionFault(certificate: DetailedPeerCertificate, settings: TlsSettings): string | undefined {
  const { authMode, permittedPeers, accessRules, prefersAltNames } = settings;
  if (authMode === "fingerprint") {
    const own = [certificate.fingerprint, certificate.fingerprint256].map((print) => print.replaceAll(":", ""));
    const listed = permittedPeers.some((peer) => own.includes(fingerprintDigits(peer) ?? "none"));
    if (!listed) return "has a fingerprint that is not permitted";
  }
  if (authMode === "name") {
    const names = namesOf(certificate, prefersAltNames);
    const matches = (peer: string, name: string): boolean =>
      wildcardPattern(peer, "[^.]").test(name) || (settings.acceptsWildcardNames && covers(name, peer));
    if (!permittedPeers.some((peer) => names.some((name) => matches(peer, name)))) return "has no permitted name";
  }
  if (accessRules.length === 0) return undefined;
  const names = commonNames(certificate);
  const rule = accessRules.find(({ pattern }) => names.some((name) => wildcardPattern(pattern, ".").test(name)));
  if (!rule) return "has a common name that no line of the access list matches";
  return rule.accepts ? undefined : `has a common name that "reject ${rule.pattern}" matches`;
}

/** The fingerprints are spelled so that they can be pasted into a list of permitted peers. */
function identity(certificate: DetailedPeerCertificate): string {
  const names = namesOf(certificate, false).slice(0, MAX_NAMES_SHOWN).join(" ");
  const { valid_to: validTo, fingerprint, fingerprint256 } = certificate;
  return `names: ${names || "none"}; valid until ${validTo}; SHA1:${fingerprint} SHA256:${fingerprint256}`;
}

/** Throws a TlsFailure that names the cause and the certificate. */
export function authenticate(socket: TLSSocket, check: PeerCheck, shown?: DetailedPeerCertificate): void {
  const { settings } = check;
  if (settings.authMode === "anon") return;
  const certificate = shown ?? socket.getPeerCertificate(true);
  if (!certificate?.raw) throw new TlsFailure("no-certificate", "it showed no certificate");
  const invalid = settings.authMode === "fingerprint" ? undefined : chainFault(socket, certificate, check);
  const fault = invalid ?? permissionFault(certificate, settings);
  if (fault !== undefined) throw new TlsFailure(fault, `its certificate ${fault} (${identity(certificate)})`);
}
