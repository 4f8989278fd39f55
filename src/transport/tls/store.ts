/** What every user of TLS needs of its files, by whichever rules it then judges its peer. */
import { describeError } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { finishAsRoot } from "../../system/root-reads.js";
import { existing } from "../../system/user-files.js";

/** Where Debian, Red Hat, SUSE and Alpine keep the public authorities. */
const SYSTEM_CA_FILES = [
  "/etc/ssl/certs/ca-certificates.crt",
  "/etc/pki/tls/certs/ca-bundle.crt",
  "/etc/ssl/ca-bundle.pem",
  "/etc/ssl/cert.pem",
];

/** Node brings a list of its own, which lacks the CAs that the administrator has installed. */
export async function systemCaFile(): Promise<string | undefined> {
  return (await existing(SYSTEM_CA_FILES))[0];
}

/** Keeps what was last made of some TLS files. Files that are broken, hung or out of reach leave that in use. */
export class TlsStore<Loaded> {
  private loaded: Loaded | undefined = undefined;
  private reading: Promise<Loaded> | undefined = undefined;

  constructor(private readonly load: () => Promise<Loaded>) {}

  /** Until a read has succeeded, it reads the files, and rejects if they are faulty. After that it never waits. */
  async current(): Promise<Loaded> {
    return this.loaded ?? this.reading ?? this.read();
  }

  /** Reads the files again, and never rejects. Without a log, a failure goes unreported. */
  async refresh(log?: Logger): Promise<void> {
    try {
      await this.read();
    } catch (error) {
      log?.error(`${describeError(error)}${this.loaded ? "; the certificates that were read before stay in use" : ""}`);
    }
  }

  private read(): Promise<Loaded> {
    const reading = this.load();
    const end = (loaded?: Loaded): void => {
      const isLatest = this.reading === reading;
      if (isLatest) this.reading = undefined;
      if (isLatest || this.loaded === undefined) this.loaded = loaded ?? this.loaded;
    };
    this.reading = reading;
    reading.then(end, () => end());
    finishAsRoot(reading);
    return reading;
  }
}
