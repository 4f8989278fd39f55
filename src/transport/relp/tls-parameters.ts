import type { Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import {
  type AccessRule,
  type AuthMode,
  authMode,
  checkTlsSettings,
  fingerprintDigits,
  type TlsSettings,
  tuning,
} from "../tls/settings.js";

export const tlsLibrary = p.noEffect("TLS is always Node's, which takes the settings of both libraries.");

/** What imrelp and omrelp share. */
export const relpTlsParameters = {
  tls: p.flag({ help: "Encrypts the connection. Off if unset." }),
  "tls.authMode": authMode({ help: "How the peer is authenticated. If unset, it follows from the other settings." }),
  "tls.permittedPeer": p.list({ default: [], help: "The names or fingerprints of the permitted peers." }),
  "tls.caCert": p.text({ help: "The CA certificates." }),
  "tls.crl": p.text({ help: "The revocation lists." }),
  "tls.myCert": p.text({ help: "The certificate to show." }),
  "tls.myPrivKey": p.text({ help: "Its private key." }),
  "tls.priorityString": tuning({ help: "Versions and ciphers, as a GnuTLS priority string." }),
  "tls.tlsCfgCmd": tuning({ help: "Versions and ciphers, as OpenSSL commands. They win over the priority string." }),
  "tls.compression": p.noEffect("TLS compression is gone from today's libraries, as it leaks the plain text."),
} satisfies p.Parameters;

export const accessList = p.listOf("list", (text): AccessRule => {
  const [, verb, pattern] = /^\s*(accept|reject)\s+(.+?)\s*$/i.exec(text) ?? [];
  if (pattern === undefined) throw new p.ValueError(`takes "accept PATTERN" or "reject PATTERN", not "${text}"`);
  return { accepts: verb?.toLowerCase() === "accept", pattern };
});

type Values = p.Values<typeof relpTlsParameters> & { readonly "tls.acl"?: readonly AccessRule[] };

/** Whatever a config lists is checked, even if it names no mode. */
function modeOf(values: Values): AuthMode {
  const { "tls.authMode": mode, "tls.permittedPeer": peers, "tls.acl": rules = [] } = values;
  // In name mode, an access list may stand in for the permitted peers.
  if (mode === "name" && peers.length === 0 && rules.length > 0) return "certvalid";
  if (mode !== undefined) return mode;
  if (peers.length > 0) return peers.some(fingerprintDigits) ? "fingerprint" : "name";
  return values["tls.caCert"] !== undefined || rules.length > 0 ? "certvalid" : "anon";
}

/** rsyslog takes this pair, and many configs have it. */
function ignoresPeers(values: Values): boolean {
  return values["tls.authMode"] === "certvalid" && values["tls.permittedPeer"].length > 0;
}

export function relpTlsSettings(values: Values): TlsSettings | undefined {
  if (!values.tls) return undefined;
  const caFile = values["tls.caCert"];
  return {
    authMode: modeOf(values),
    permittedPeers: ignoresPeers(values) ? [] : values["tls.permittedPeer"],
    accessRules: values["tls.acl"] ?? [],
    caFiles: caFile === undefined ? [] : [caFile],
    crlFile: values["tls.crl"],
    certFile: values["tls.myCert"],
    keyFile: values["tls.myPrivKey"],
    expired: "off",
    checksPurpose: false,
    prefersAltNames: false,
    acceptsWildcardNames: false,
    // With OpenSSL, librelp refuses a self-signed server even where it authenticates nobody.
    makesCertificate: modeOf(values) !== "anon",
    maxDepth: undefined,
    tuning: values["tls.tlsCfgCmd"] ?? values["tls.priorityString"] ?? {},
  };
}

export function* checkRelpTls(values: Values, role: "server" | "client"): Iterable<Problem> {
  if (values.tls === undefined && modeOf(values) !== "anon") yield { message: 'authenticating peers needs tls="on"' };
  if (ignoresPeers(values)) {
    const message = 'mode certvalid accepts every certificate of the CA; only tls.authMode="name" checks this list';
    yield { severity: "warning", parameter: "tls.permittedPeer", message };
  }
  yield* checkTlsSettings(relpTlsSettings(values), role);
}
