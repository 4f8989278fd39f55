import { constants, X509Certificate } from "node:crypto";
import { createSecureContext, DEFAULT_CIPHERS, type SecureContext, type SecureContextOptions } from "node:tls";
import { toBuffer } from "../../message/bytes.js";
import type { Account } from "../../stats/account.js";
import { describeError } from "../../support/errors.js";
import { decodeSavedText } from "../../support/saved-text.js";
import { readUserFile } from "../../system/user-files.js";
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

async function read(what: string, path: string): Promise<Buffer> {
  try {
    return await readUserFile(path);
  } catch (error) {
    throw new Error(`cannot read the ${what}: ${describeError(error)}`);
  }
}

function pemBlocks(data: Buffer, label: string): string[] {
  return decodeSavedText(data).match(new RegExp(`-----BEGIN ${label}-----[^-]+-----END ${label}-----`, "g")) ?? [];
}

async function readCertificates(what: string, path: string): Promise<X509Certificate[]> {
  const blocks = pemBlocks(await read(what, path), "(?:TRUSTED )?CERTIFICATE");
  if (blocks.length === 0) throw new Error(`the ${what} ${path} holds no certificate in PEM format`);
  return blocks.map((block) => new X509Certificate(block));
}

/** Node reads only the first list of a text. */
async function readRevocationLists(path: string): Promise<string[]> {
  const data = await read("CRL file", path);
  const blocks = pemBlocks(data, "X509 CRL");
  return blocks.length > 0 ? blocks : [toPem("X509 CRL", data)];
}

async function ownIdentity(settings: TlsSettings, account: Account): Promise<SecureContextOptions> {
  const { certFile, keyFile, keyPassword } = settings;
  if (certFile === undefined || keyFile === undefined) return {};
  const chain = await readCertificates("certificate file", certFile);
  const validTo = new Date(chain[0]?.validTo ?? "");
  const leftMs = validTo.getTime() - Date.now();
  if (leftMs < EXPIRY_WARNING_MS) {
    account.notice(
      "own certificate",
      `the certificate ${certFile} ${leftMs < 0 ? "expired" : "expires"} on ${validTo.toISOString()}`,
    );
  }
  const key = toBuffer(decodeSavedText(await read("private key", keyFile)));
  return { cert: chain.join(""), key, passphrase: keyPassword };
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

export async function loadCredentials(
  settings: TlsSettings,
  role: "server" | "client",
  account: Account,
): Promise<Credentials> {
  const isServer = role === "server";
  const { authMode, caFiles, crlFile, tuning } = settings;
  const verifies = authMode === "certvalid" || authMode === "name";
  const authorities = verifies
    ? (await Promise.all(caFiles.map((path) => readCertificates("CA file", path)))).flat()
    : [];
  const options: SecureContextOptions = {
    ...(await ownIdentity(settings, account)),
    ...protocolOptions(tuning, authMode === "anon"),
    ...(isServer && settings.certFile === undefined && withoutCertificate(settings)),
    // Even an empty list keeps Node from trusting the public authorities.
    ca: authorities.map(String),
    crl: verifies && crlFile !== undefined ? await readRevocationLists(crlFile) : undefined,
    dhparam: isServer ? "auto" : undefined,
  };
  try {
    return { options, authorities, context: createSecureContext(options) };
  } catch (error) {
    throw new Error(`cannot set up TLS (check the key, the certificate and the ciphers): ${describeError(error)}`);
  }
}
