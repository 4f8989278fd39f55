import { constants, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext, DEFAULT_CIPHERS, type SecureContext, type SecureContextOptions } from "node:tls";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { ephemeralCertificate, toPem } from "./ephemeral.js";
import type { TlsSettings } from "./settings.js";
import { TLS_VERSIONS, type TlsTuning } from "./tuning-model.js";

const EXPIRY_WARNING_MS = 14 * 86_400_000;
const DEFAULT_SUITES = DEFAULT_CIPHERS.split(":").filter((name) => name.startsWith("TLS_"));
const DEFAULT_LIST = DEFAULT_CIPHERS.split(":").filter((name) => !name.startsWith("TLS_"));
/** What an rsyslogd without a certificate speaks. They come last, and only the mode "anon" has them. */
const ANONYMOUS_CIPHERS = ["AECDH-AES256-SHA", "AECDH-AES128-SHA", "ADH-AES256-GCM-SHA384", "ADH-AES128-GCM-SHA256"];
const VERSION_SWITCHES = {
  TLSv1: constants.SSL_OP_NO_TLSv1,
  "TLSv1.1": constants.SSL_OP_NO_TLSv1_1,
  "TLSv1.2": constants.SSL_OP_NO_TLSv1_2,
  "TLSv1.3": constants.SSL_OP_NO_TLSv1_3,
};

/** The files of one TlsSettings, as they were when last read. */
export interface Credentials {
  readonly options: SecureContextOptions;
  readonly context: SecureContext;
  readonly authorities: readonly X509Certificate[];
}

function read(what: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`cannot read the ${what}: ${describeError(error)}`);
  }
}

function pemBlocks(data: Buffer, label: string): string[] {
  return data.toString("latin1").match(new RegExp(`-----BEGIN ${label}-----[^-]+-----END ${label}-----`, "g")) ?? [];
}

function readCertificates(what: string, path: string): X509Certificate[] {
  const blocks = pemBlocks(read(what, path), "(?:TRUSTED )?CERTIFICATE");
  if (blocks.length === 0) throw new Error(`the ${what} ${path} holds no certificate in PEM format`);
  return blocks.map((block) => new X509Certificate(block));
}

/** Node reads only the first list of a text. */
function readRevocationLists(path: string): string[] {
  const data = read("CRL file", path);
  const blocks = pemBlocks(data, "X509 CRL");
  return blocks.length > 0 ? blocks : [toPem("X509 CRL", data)];
}

function ownIdentity(settings: TlsSettings, account: Account): SecureContextOptions {
  const { certFile, keyFile, keyPassword } = settings;
  if (certFile === undefined || keyFile === undefined) return {};
  const chain = readCertificates("certificate file", certFile);
  const validTo = new Date(chain[0]?.validTo ?? "");
  const leftMs = validTo.getTime() - Date.now();
  if (leftMs < EXPIRY_WARNING_MS) {
    account.notice(
      "own certificate",
      `the certificate ${certFile} ${leftMs < 0 ? "expired" : "expires"} on ${validTo.toISOString()}`,
    );
  }
  return { cert: chain.join(""), key: read("private key", keyFile), passphrase: keyPassword };
}

function protocolOptions(tuning: TlsTuning, anonymous: boolean): SecureContextOptions {
  const { versions = ["TLSv1.2", "TLSv1.3"], suites = DEFAULT_SUITES.join(":"), options = [] } = tuning;
  const defaults = anonymous
    ? [...DEFAULT_LIST.map((name) => (name === "!aNULL" ? "-aNULL" : name)), ...ANONYMOUS_CIPHERS]
    : DEFAULT_LIST;
  const list = tuning.ciphers ?? defaults.join(":");
  // OpenSSL 3 has anonymous ciphers, and the versions before 1.2, at its lowest security level only.
  const needsLevelZero = anonymous || versions[0] === "TLSv1" || versions[0] === "TLSv1.1";
  const level = needsLevelZero && !list.includes("@SECLEVEL") ? ":@SECLEVEL=0" : "";
  const flags = [
    ...TLS_VERSIONS.filter((version) => !versions.includes(version)).map((version) => VERSION_SWITCHES[version]),
    ...options.map((name) => constants[name as keyof typeof constants] as number),
    // Every connection shows its certificate afresh, so that a new CRL or list of peers applies to it.
    constants.SSL_OP_NO_TICKET,
    constants.SSL_OP_NO_RENEGOTIATION,
  ];
  return {
    minVersion: versions[0],
    maxVersion: versions.at(-1),
    ciphers: `${suites}:${list}${anonymous ? "" : ":!aNULL"}${level}`,
    sigalgs: tuning.signatures,
    ecdhCurve: tuning.curves,
    secureOptions: flags.reduce((all, flag) => (all | flag) >>> 0),
  };
}

/** Anonymous ciphers end with TLS 1.2, so a later version needs a certificate, however worthless. */
function withoutCertificate({ makesCertificate, tuning }: TlsSettings): SecureContextOptions {
  const canStayAnonymous = !makesCertificate && (tuning.versions?.includes("TLSv1.2") ?? true) && !tuning.ciphers;
  return canStayAnonymous ? { maxVersion: "TLSv1.2" } : ephemeralCertificate();
}

function load(settings: TlsSettings, isServer: boolean, account: Account): Credentials {
  const { authMode, caFiles, crlFile, tuning } = settings;
  const verifies = authMode === "certvalid" || authMode === "name";
  const authorities = verifies ? caFiles.flatMap((path) => readCertificates("CA file", path)) : [];
  const options: SecureContextOptions = {
    ...ownIdentity(settings, account),
    ...protocolOptions(tuning, authMode === "anon"),
    ...(isServer && settings.certFile === undefined && withoutCertificate(settings)),
    // Even an empty list keeps Node from trusting the public authorities.
    ca: authorities.map(String),
    crl: verifies && crlFile !== undefined ? readRevocationLists(crlFile) : undefined,
    dhparam: isServer ? "auto" : undefined,
  };
  try {
    return { options, authorities, context: createSecureContext(options) };
  } catch (error) {
    throw new Error(`cannot set up TLS (check the key, the certificate and the ciphers): ${describeError(error)}`);
  }
}

/** Reads the files when they are first needed, and again on request. */
export class CredentialStore {
  private loaded: Credentials | undefined = undefined;

  constructor(
    private readonly settings: TlsSettings,
    private readonly role: "server" | "client",
    private readonly account: Account,
  ) {}

  /** Throws until the files have been read once. */
  get current(): Credentials {
    this.loaded ??= load(this.settings, this.role === "server", this.account);
    return this.loaded;
  }

  /** Files that are broken or out of reach leave the earlier ones in use. Returns what was wrong with them. */
  refresh(): string | undefined {
    try {
      this.loaded = load(this.settings, this.role === "server", this.account);
      return undefined;
    } catch (error) {
      return `${describeError(error)}${this.loaded ? "; the certificates that were read before stay in use" : ""}`;
    }
  }
}
