/** What a config asks of TLS, as plain data. Nothing here loads OpenSSL or opens a file. */
import type { Problem } from "../../module/declaration.js";
import type { Globals } from "../../module/globals.js";
import * as p from "../../module/parameters.js";
import { parseTlsTuning } from "./tuning.js";
import type { TlsTuning } from "./tuning-model.js";

export type AuthMode = "anon" | "certvalid" | "name" | "fingerprint";

/** One line of an ordered list. The first whose pattern matches the certificate's common name decides. */
export interface AccessRule {
  readonly accepts: boolean;
  readonly pattern: string;
}

export interface TlsSettings {
  readonly authMode: AuthMode;
  readonly permittedPeers: readonly string[];
  readonly accessRules: readonly AccessRule[];
  readonly caFiles: readonly string[];
  readonly crlFile: string | undefined;
  readonly certFile: string | undefined;
  readonly keyFile: string | undefined;
  readonly keyPassword?: string | undefined;
  readonly expired: "on" | "off" | "warn";
  /** Whether a certificate's extended key usage must allow the peer's role. */
  readonly checksPurpose: boolean;
  /** Whether the common name counts only where there are no alternative names. */
  readonly prefersAltNames: boolean;
  /** Whether a certificate for "*.example.net" has the name "logs.example.net". */
  readonly acceptsWildcardNames: boolean;
  /** Whether a server without a certificate makes a temporary one, or speaks anonymous ciphers only. */
  readonly makesCertificate: boolean;
  /** The most certificates in the peer's chain, without the root. */
  readonly maxDepth: number | undefined;
  readonly tuning: TlsTuning;
  /** The name that a client asks for, in place of its target's. Empty for none. */
  readonly serverName?: string | undefined;
}

const AUTH_MODES: readonly AuthMode[] = ["anon", "certvalid", "name", "fingerprint"];

/** Syslog's stream drivers spell the modes with "x509/", and RELP without. */
export const authMode = p.scalar("anon, x509/certvalid, x509/name, x509/fingerprint", (text) => {
  const mode = AUTH_MODES.find((known) => known === text.toLowerCase().replace(/^x509\//, ""));
  const spellings = AUTH_MODES.map((known) => (known === "anon" ? known : `x509/${known}`));
  if (!mode) throw new p.ValueError(`must be one of ${spellings.join(", ")}`, spellings);
  return mode;
});

export const tuning = p.scalar("text", parseTlsTuning);
export const streamDriver = p.choice("ptcp", "gtls", "ossl");

const FINGERPRINT = /^(?:SHA-?(?:1|256):)?((?:[\da-f]{2}:?){20}|(?:[\da-f]{2}:?){32})$/i;

/** The digits of a SHA-1 or SHA-256 fingerprint in upper case, or undefined if the text is none. */
export function fingerprintDigits(text: string): string | undefined {
  return FINGERPRINT.exec(text.trim())?.[1]?.replaceAll(":", "").toUpperCase();
}

/** The parameters that imtcp and omfwd spell alike. */
export const streamDriverParameters = {
  "streamDriver.caFile": p.text({ help: "The CA certificates, in place of the global file." }),
  "streamDriver.crlFile": p.text({ help: "The revocation lists, in place of the global file." }),
  "streamDriver.certFile": p.text({ help: "The certificate to show, in place of the global one." }),
  "streamDriver.keyFile": p.text({ help: "Its private key." }),
  "streamDriver.permitExpiredCerts": p.choice(
    "on",
    "off",
    "warn",
  )({ help: "Whether a peer's expired certificate is accepted. Off if unset." }),
  "streamDriver.checkExtendedKeyPurpose": p.flag({
    help: "Refuses a certificate that is not meant for the peer's role. If unset, on for ossl only.",
  }),
  "streamDriver.prioritizeSAN": p.flag({ help: "Ignores the common name of a certificate with alternative names." }),
  "streamDriver.tlsVerifyDepth": p.integer({ min: 2, help: "The most certificates below the CA in a peer's chain." }),
  gnutlsPriorityString: tuning({ help: "Versions and ciphers, as a GnuTLS priority string or OpenSSL commands." }),
} satisfies p.Parameters;

/** The four that imtcp and omfwd spell differently. */
export interface DriverChoice {
  readonly driver: "ptcp" | "gtls" | "ossl" | undefined;
  readonly mode: number | undefined;
  readonly authMode: AuthMode | undefined;
  readonly permittedPeers: readonly string[] | undefined;
}

/** Under strict defaults, a TLS driver means TLS even if the mode is left out. */
export function withSecureDefault(choice: DriverChoice, globals: Globals): DriverChoice {
  const isStrict = globals["compatibility.defaults.secure"] === "strict";
  return isStrict && choice.mode === undefined && hasTlsDriver(choice, globals) ? { ...choice, mode: 1 } : choice;
}

function hasTlsDriver({ driver }: DriverChoice, globals: Globals): boolean {
  return (driver ?? globals.defaultNetstreamDriver) !== "ptcp";
}

export function* checkStrictMode(choice: DriverChoice, parameter: string, globals: Globals): Iterable<Problem> {
  if (globals["compatibility.defaults.secure"] !== "strict" || choice.mode !== 0 || !hasTlsDriver(choice, globals))
    return;
  const message = `compatibility.defaults.secure="strict" rules out ${parameter}="0" with a TLS driver; for plain TCP, choose ptcp`;
  yield { parameter, message };
}

/** For compatibility.defaults.secure="warn". */
export function* warnOfWeakTransport(settings: TlsSettings | undefined, globals: Globals): Iterable<Problem> {
  if (globals["compatibility.defaults.secure"] !== "warn") return;
  if (settings === undefined) yield { severity: "warning", message: "this is plain text, without TLS" };
  else if (settings.authMode === "anon")
    yield { severity: "warning", message: "this TLS does not authenticate its peer" };
}

/** Undefined for plain TCP. */
export function driverSettings(
  choice: DriverChoice,
  values: p.Values<typeof streamDriverParameters> & { readonly "streamDriver.caExtraFiles"?: string | undefined },
  globals: Globals,
): TlsSettings | undefined {
  if (choice.mode !== 1) return undefined;
  const caFile = values["streamDriver.caFile"] ?? globals.defaultNetstreamDriverCAFile;
  const extraCaFiles =
    (values["streamDriver.caExtraFiles"] ?? globals.netstreamDriverCaExtraFiles)
      ?.split(",")
      .map((path) => path.trim()) ?? [];
  const isOpenSsl = (choice.driver ?? globals.defaultNetstreamDriver) === "ossl";
  const depth = values["streamDriver.tlsVerifyDepth"];
  return {
    authMode: choice.authMode ?? "name",
    permittedPeers: choice.permittedPeers ?? [],
    accessRules: [],
    caFiles: [caFile ?? "", ...extraCaFiles].filter((path) => path !== ""),
    crlFile: values["streamDriver.crlFile"] ?? globals.defaultNetstreamDriverCRLFile,
    certFile: values["streamDriver.certFile"] ?? globals.defaultNetstreamDriverCertFile,
    keyFile: values["streamDriver.keyFile"] ?? globals.defaultNetstreamDriverKeyFile,
    expired: values["streamDriver.permitExpiredCerts"] ?? "off",
    checksPurpose: values["streamDriver.checkExtendedKeyPurpose"] ?? isOpenSsl,
    prefersAltNames: values["streamDriver.prioritizeSAN"] ?? false,
    acceptsWildcardNames: isOpenSsl,
    makesCertificate: true,
    // OpenSSL does not count the peer's own certificate.
    maxDepth: depth && depth + (isOpenSsl ? 1 : 0),
    tuning: values.gnutlsPriorityString ?? {},
  };
}

/** A config that asks for authentication but forgets the mode must not run in the clear. */
export function* checkDriverChoice(choice: DriverChoice, modeParameter: string): Iterable<Problem> {
  if (choice.mode !== undefined) return;
  if ((choice.authMode ?? "anon") !== "anon" || choice.permittedPeers?.length) {
    yield { message: `authenticating peers needs TLS: set ${modeParameter}="1"` };
  } else if ((choice.driver ?? "ptcp") !== "ptcp") {
    yield { severity: "warning", message: `without ${modeParameter}="1", this is plain TCP and not TLS` };
  }
}

export function* checkTlsSettings(settings: TlsSettings | undefined, role: "server" | "client"): Iterable<Problem> {
  if (!settings) return;
  const { authMode: mode, permittedPeers, certFile, keyFile } = settings;
  if ([certFile, keyFile, ...settings.caFiles].some((path) => path?.startsWith("pkcs11:"))) {
    yield { message: "pkcs11: URIs are not supported; certificates and keys must be in files" };
  }
  if ((certFile === undefined) !== (keyFile === undefined)) {
    yield { message: "TLS needs both a certificate and its private key, or neither" };
  }
  if ((mode === "certvalid" || mode === "name") && settings.caFiles.length === 0) {
    yield { message: `authentication mode ${mode} needs a CA file` };
  }
  // A client in name mode expects the name of its target.
  if (permittedPeers.length === 0 && (mode === "fingerprint" || (mode === "name" && role === "server"))) {
    yield { message: `authentication mode ${mode} refuses everyone unless permitted peers are listed` };
  }
  if (permittedPeers.length > 0 && (mode === "anon" || mode === "certvalid")) {
    yield { message: `authentication mode ${mode} does not check permitted peers; use name or fingerprint` };
  }
  if (mode === "anon" && settings.accessRules.length > 0) {
    yield { message: "an access list needs an authentication mode other than anon" };
  }
  for (const peer of mode === "fingerprint" ? permittedPeers : []) {
    if (!fingerprintDigits(peer)) yield { message: `"${peer}" is no fingerprint such as "SHA256:AB:CD:..."` };
  }
}
