/** TLS towards databases, mail and web servers, which are judged by the rules of the web rather than by rsyslog's. */
import { join } from "node:path";
import {
  createSecureContext,
  DEFAULT_CIPHERS,
  type SecureContext,
  type SecureContextOptions,
  type SecureVersion,
} from "node:tls";
import { toBuffer } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { namesIn, readUserText, unlessHung } from "../../system/user-files.js";
import { systemCaFile, TlsStore } from "../../transport/tls/store.js";

const PEM_MARK = "CERTIFICATE-----";

export interface ClientTlsSettings {
  /** Whether the server's certificate must lead to a trusted CA. */
  readonly verifies: boolean;
  /** If undefined, the system's CAs are trusted. */
  readonly caFile: string | undefined;
  /** Its certificates are trusted too, and then not the system's. */
  readonly caFolder?: string | undefined;
  readonly certFile: string | undefined;
  /** If undefined, the key is looked for beside the certificate, in the same file. */
  readonly keyFile: string | undefined;
  readonly crlFile?: string | undefined;
  readonly passphrase?: string | undefined;
  readonly minVersion?: SecureVersion | undefined;
  /** Those of TLS 1.3, and the groups for the key exchange, as OpenSSL lists them. */
  readonly cipherSuites?: string | undefined;
  readonly groups?: string | undefined;
}

/** Two forms of the same settings, for `tls.connect` and the libraries that wrap it. */
export interface ClientTls {
  readonly options: SecureContextOptions & { readonly rejectUnauthorized: boolean };
  /** With the files already parsed. */
  readonly context: { readonly secureContext: SecureContext; readonly rejectUnauthorized: boolean };
}

async function read(path: string | undefined): Promise<Buffer | undefined> {
  return path === undefined ? undefined : toBuffer(await readUserText(path));
}

/** Takes the names that `openssl rehash` gives, and those that people do. */
async function certificatesIn(folder: string): Promise<Buffer[]> {
  const names = (await namesIn(folder)).filter((name) => /\.(?:\d+|pem|crt|cer)$/.test(name));
  const files = await Promise.all(names.map((name) => read(join(folder, name)).catch(unlessHung)));
  const certificates = files.flatMap((file) => (file?.includes(PEM_MARK) ? [file] : []));
  if (certificates.length === 0) throw new Error(`${folder} holds no PEM certificate`);
  return certificates;
}

async function authoritiesOf({ caFile, caFolder }: ClientTlsSettings): Promise<Buffer | undefined> {
  const path = caFolder === undefined ? (caFile ?? process.env.SSL_CERT_FILE ?? (await systemCaFile())) : caFile;
  const file = await read(path);
  if (file?.includes(PEM_MARK) === false) throw new Error(`${path} holds no PEM certificate`);
  return caFolder === undefined ? file : Buffer.from([file, ...(await certificatesIn(caFolder))].join("\n"));
}

/** Node has one list for all versions of TLS, and would switch off those for which it names no suite. */
function ciphersWith(suites: string): string {
  return [suites, ...DEFAULT_CIPHERS.split(":").filter((name) => !name.startsWith("TLS_"))].join(":");
}

async function load(settings: ClientTlsSettings): Promise<ClientTls> {
  const { verifies, certFile, keyFile, crlFile, passphrase, minVersion, cipherSuites, groups } = settings;
  try {
    const files = [verifies ? crlFile : undefined, certFile, keyFile ?? certFile].map(read);
    const [ca, crl, cert, key] = await Promise.all([verifies ? authoritiesOf(settings) : undefined, ...files]);
    const tuning = {
      ...(cipherSuites && { ciphers: ciphersWith(cipherSuites) }),
      ...(groups && { ecdhCurve: groups }),
    };
    const options = { ca, crl, cert, key, passphrase, minVersion, ...tuning, rejectUnauthorized: verifies };
    return { options, context: { secureContext: createSecureContext(options), rejectUnauthorized: verifies } };
  } catch (cause) {
    throw new Error(`cannot use the TLS files: ${describeError(cause)}`, { cause });
  }
}

/** Begins to read the files at once, as a key may be out of reach when privileges are dropped. */
export function clientTlsStore(settings: ClientTlsSettings, log: Logger): TlsStore<ClientTls> {
  const store = new TlsStore(() => load(settings));
  void store.refresh(log);
  return store;
}
