/** TLS towards databases and web servers, which are judged by the rules of the web rather than by rsyslog's. */
import { existsSync, readFileSync } from "node:fs";
import { createSecureContext, type SecureContext, type SecureContextOptions, type SecureVersion } from "node:tls";
import { describeError } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";

/** Node brings a list of its own, which lacks the CAs that the administrator has installed. */
const SYSTEM_BUNDLES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
];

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

function load(settings: ClientTlsSettings): SecureContextOptions {
  const { verifies, caFile, certFile, keyFile, crlFile, passphrase, minVersion } = settings;
  const read = (path: string | undefined): Buffer | undefined => (path === undefined ? undefined : readFileSync(path));
  const authorities = caFile ?? process.env.SSL_CERT_FILE ?? SYSTEM_BUNDLES.find((path) => existsSync(path));
  const options = {
    ...(verifies && { ca: read(authorities), crl: read(crlFile) }),
    cert: read(certFile),
    key: read(keyFile ?? certFile),
    passphrase,
    minVersion,
  };
  if (options.ca?.includes("CERTIFICATE-----") === false) throw new Error(`${authorities} holds no PEM certificate`);
  createSecureContext(options);
  return options;
}

/** Reads the files at once, as a key may be out of reach when privileges are dropped, and again on request. */
export class ClientTls {
  private loaded: SecureContextOptions | undefined = undefined;
  private parsed: SecureContext | undefined = undefined;

  constructor(
    private readonly settings: ClientTlsSettings,
    private readonly log: Logger,
  ) {
    this.refresh();
  }

  /** Throws until the files have been read once. */
  get options(): SecureContextOptions & { rejectUnauthorized: boolean } {
    this.loaded ??= this.read();
    return { ...this.loaded, rejectUnauthorized: this.settings.verifies };
  }

  /** The same, with the files already parsed. */
  get context(): { secureContext: SecureContext; rejectUnauthorized: boolean } {
    const { rejectUnauthorized, ...files } = this.options;
    this.parsed ??= createSecureContext(files);
    return { secureContext: this.parsed, rejectUnauthorized };
  }

  refresh(): void {
    try {
      this.loaded = this.read();
      this.parsed = undefined;
    } catch (error) {
      this.log.error(`${describeError(error)}${this.loaded ? "; those that were read before stay in use" : ""}`);
    }
  }

  private read(): SecureContextOptions {
    try {
      return load(this.settings);
    } catch (cause) {
      throw new Error(`cannot use the TLS files: ${describeError(cause)}`, { cause });
    }
  }
}
