/** Translates a GnuTLS priority string: a keyword gives a set of algorithms, and "+NAME" or "-NAME" changes it. */
import { ValueError } from "../../module/parameters.js";
import { TLS_VERSIONS, type TlsTuning } from "./tuning-model.js";

/** GnuTLS's names and OpenSSL's, the preferred first. */
type Names = Readonly<Record<string, string>>;

const VERSIONS: Names = {
  "VERS-TLS1.0": "TLSv1",
  "VERS-TLS1.1": "TLSv1.1",
  "VERS-TLS1.2": "TLSv1.2",
  "VERS-TLS1.3": "TLSv1.3",
};
const KEY_EXCHANGES: Names = {
  "ECDHE-ECDSA": "kECDHE+aECDSA",
  "ECDHE-RSA": "kECDHE+aRSA",
  "DHE-RSA": "kDHE+aRSA",
  RSA: "kRSA",
  "ANON-ECDH": "kECDHE+aNULL",
  "ANON-DH": "kDHE+aNULL",
};
const CIPHERS: Names = {
  "AES-256-GCM": "AES256+AESGCM",
  "CHACHA20-POLY1305": "CHACHA20",
  "AES-128-GCM": "AES128+AESGCM",
  "AES-256-CBC": "AES256",
  "AES-128-CBC": "AES128",
};
const SUITES: Names = {
  "AES-256-GCM": "TLS_AES_256_GCM_SHA384",
  "CHACHA20-POLY1305": "TLS_CHACHA20_POLY1305_SHA256",
  "AES-128-GCM": "TLS_AES_128_GCM_SHA256",
};
/** AEAD goes with the ciphers that have a suite in version 1.3, and the others with CBC. */
const MACS: Names = { AEAD: "", SHA384: "SHA384", SHA256: "SHA256", SHA1: "SHA1" };
const GROUPS: Names = {
  "GROUP-X25519": "X25519",
  "GROUP-SECP256R1": "P-256",
  "GROUP-SECP384R1": "P-384",
  "GROUP-SECP521R1": "P-521",
  "GROUP-X448": "X448",
};
const SIGNATURES: Names = Object.fromEntries([
  ["SIGN-EDDSA-ED25519", "ed25519"],
  ["SIGN-EDDSA-ED448", "ed448"],
  ...["256", "384", "512"].flatMap((bits) => [
    [`SIGN-ECDSA-SHA${bits}`, `ECDSA+SHA${bits}`],
    [`SIGN-RSA-PSS-RSAE-SHA${bits}`, `rsa_pss_rsae_sha${bits}`],
    [`SIGN-RSA-PSS-SHA${bits}`, `rsa_pss_pss_sha${bits}`],
    [`SIGN-RSA-SHA${bits}`, `RSA+SHA${bits}`],
  ]),
]);

const ANONYMOUS = ["ANON-ECDH", "ANON-DH"];
const WHOLE_KINDS: Readonly<Record<string, readonly string[]>> = {
  "VERS-ALL": Object.keys(VERSIONS),
  "VERS-TLS-ALL": Object.keys(VERSIONS),
  "KX-ALL": Object.keys(KEY_EXCHANGES).filter((name) => !ANONYMOUS.includes(name)),
  "CIPHER-ALL": Object.keys(CIPHERS),
  "MAC-ALL": Object.keys(MACS),
  "GROUP-ALL": Object.keys(GROUPS),
  "GROUP-EC-ALL": Object.keys(GROUPS),
  "SIGN-ALL": Object.keys(SIGNATURES),
};
const EVERYTHING = Object.values(WHOLE_KINDS).flat();
const NORMAL = EVERYTHING.filter((name) => name !== "VERS-TLS1.0" && name !== "VERS-TLS1.1");
const STRONG = NORMAL.filter((name) => !/^AES-128|^SHA1$|SECP256R1|^GROUP-X25519/.test(name));
const KEYWORDS: Readonly<Record<string, readonly string[]>> = {
  NONE: [],
  NORMAL,
  PERFORMANCE: NORMAL,
  LEGACY: NORMAL,
  "@SYSTEM": NORMAL,
  SECURE: NORMAL,
  SECURE128: NORMAL,
  PFS: NORMAL.filter((name) => name !== "RSA"),
  SECURE192: STRONG,
  SECURE256: STRONG,
};
/** Algorithms that are never used here, so that neither allowing nor forbidding them changes anything. */
const ABSENT =
  /^(VERS-(SSL|DTLS)|COMP-|CTYPE-|ARCFOUR|3DES|CAMELLIA|AES-\d+-CCM|NULL$|MD5$|DHE-DSS$|(\w+-)?PSK$|SRP|GOST|GROUP-|SIGN-)/;
/** Switches that ask for nothing that is not the case anyway. */
const HARMLESS =
  /^%(COMPAT|(SAFE|PARTIAL|UNSAFE)_RENEGOTIATION|NO_TICKETS(_TLS12)?|(LATEST|SSL3)_RECORD_VERSION|DUMBFW|DISABLE_WILDCARDS)$/;
const OPTIONS: Names = {
  "%SERVER_PRECEDENCE": "SSL_OP_CIPHER_SERVER_PREFERENCE",
  "%NO_ETM": "SSL_OP_NO_ENCRYPT_THEN_MAC",
};
/** GnuTLS's profiles, as the OpenSSL security level that asks for keys at least as strong. */
const PROFILES: Names = {
  "%PROFILE_VERY_WEAK": "@SECLEVEL=0",
  "%PROFILE_LOW": "@SECLEVEL=1",
  "%PROFILE_LEGACY": "@SECLEVEL=2",
  "%PROFILE_MEDIUM": "@SECLEVEL=2",
  "%PROFILE_HIGH": "@SECLEVEL=3",
  "%PROFILE_ULTRA": "@SECLEVEL=4",
  "%PROFILE_FUTURE": "@SECLEVEL=5",
};
/** Node cannot insist on encrypt-then-MAC, so the ciphers that would need it are left out. */
const FORCE_ETM = "%FORCE_ETM";

function namesOf(word: string): readonly string[] {
  const name = word.replace(/^CURVE-/, "GROUP-").replace(/^SIGN-ECDSA-SECP\d+R1-/, "SIGN-ECDSA-");
  const several = WHOLE_KINDS[name] ?? KEYWORDS[name];
  if (several) return several;
  if (EVERYTHING.includes(name) || ANONYMOUS.includes(name)) return [name];
  if (ABSENT.test(name)) return [];
  throw new ValueError(`has "${word}", which is unknown or not supported`);
}

export function parsePriorityString(text: string): TlsTuning {
  const enabled = new Set<string>();
  const words = text.toUpperCase().split(":");
  for (const word of words.map((item) => item.trim()).filter((item) => item !== "" && !HARMLESS.test(item))) {
    if (word in OPTIONS || word in PROFILES || word === FORCE_ETM) enabled.add(word);
    else if (/^[-!]/.test(word)) for (const name of namesOf(word.slice(1))) enabled.delete(name);
    else for (const name of namesOf(word.replace(/^\+/, ""))) enabled.add(name);
  }
  const chosen = (names: Names): string[] =>
    Object.entries(names).flatMap(([name, translated]) => (enabled.has(name) ? [translated] : []));
  const hashes = chosen(MACS).filter((hash) => hash !== "" && !enabled.has(FORCE_ETM));
  const bulk = Object.entries(CIPHERS).flatMap(([name, cipher]) => {
    if (!enabled.has(name)) return [];
    if (name in SUITES) return enabled.has("AEAD") ? [cipher] : [];
    return hashes.map((hash) => `${cipher}+${hash}`);
  });
  const ciphers = chosen(KEY_EXCHANGES).flatMap((exchange) => bulk.map((cipher) => `${exchange}+${cipher}`));
  const suites = enabled.has("AEAD") ? chosen(SUITES) : [];
  const usable = (version: string): boolean => (version === "TLSv1.3" ? suites : ciphers).length > 0;
  return {
    versions: TLS_VERSIONS.filter((version) => chosen(VERSIONS).includes(version) && usable(version)),
    ciphers: [...ciphers, ...chosen(PROFILES)].join(":") || undefined,
    suites: suites.join(":") || undefined,
    curves: chosen(GROUPS).join(":") || undefined,
    signatures: chosen(SIGNATURES).join(":") || undefined,
    options: chosen(OPTIONS),
  };
}
