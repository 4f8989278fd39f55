/** TLS towards databases and web servers, which are judged by the rules of the web rather than by rsyslog's. */
import { createSecureContext, type SecureContext, type SecureContextOptions, type SecureVersion } from "node:tls";
import { toBuffer } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { readUserText } from "../../system/user-files.js";
import { systemCaFile, TlsStore } from "../../transport/tls/store.js";

export interface ClientTlsSettings {
  /** Whether the server's certificate must lead to a trusted CA. */
  readonly verifies: boolean;
  /** If undefined, the system's CAs are trusted. */
  readonly caFile: string | undefined;
  readonly certFile: string | undefined;
  /** If undefined, the key is looked for beside the certificate, in the same file. */
  readonly keyFile: string | undefined;
  readonly crlFile?: string | undefined;
  readonly passphrase?: string | undefined;
  readonly minVersion?: SecureVersion | undefined;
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

async function load(settings: ClientTlsSettings): Promise<ClientTls> {
  const { verifies, caFile, certFile, keyFile, crlFile, passphrase, minVersion } = settings;
  try {
    const authorities = verifies ? (caFile ?? process.env.SSL_CERT_FILE ?? (await systemCaFile())) : undefined;
    const paths = [authorities, verifies ? crlFile : undefined, certFile, keyFile ?? certFile];
    const [ca, crl, cert, key] = await Promise.all(paths.map(read));
    if (ca?.includes("CERTIFICATE-----") === false) throw new Error(`${authorities} holds no PEM certificate`);
    const options = { ca, crl, cert, key, passphrase, minVersion, rejectUnauthorized: verifies };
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
