export const TLS_VERSIONS = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"] as const;

export type TlsVersion = (typeof TLS_VERSIONS)[number];

/** Protocol and cipher settings in OpenSSL's terms. What is undefined stays as Node has it. */
export interface TlsTuning {
  /** In rising order. */
  readonly versions?: readonly TlsVersion[];
  /** A cipher list, for versions up to 1.2. */
  readonly ciphers?: string;
  /** The suites of version 1.3. */
  readonly suites?: string;
  readonly signatures?: string;
  readonly curves?: string;
  /** Names in `crypto.constants`. */
  readonly options?: readonly string[];
}
