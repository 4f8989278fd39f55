import { describeError, errorCode } from "../../support/errors.js";

/** A handshake or a check of the peer that failed. `kind` comes from a small fixed set. */
export class TlsFailure extends Error {
  constructor(
    readonly kind: string,
    message: string,
  ) {
    super(message);
  }
}

const CAUSES: readonly (readonly [pattern: RegExp, kind: string, cause: string])[] = [
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG|HTTP_REQUEST/, "plain", "it does not speak TLS"],
  [/UNSUPPORTED_PROTOCOL|PROTOCOL_VERSION|VERSION_TOO_LOW|NO_PROTOCOLS/, "version", "no TLS version suits both sides"],
  [/NO_SHARED|NO_SUITABLE|INSUFFICIENT_SECURITY/, "cipher", "no cipher suits both sides"],
  [/ALERT_HANDSHAKE_FAILURE/, "cipher", "no cipher suits both sides, or it wants a certificate from us"],
  [/ALERT_UNKNOWN_CA/, "ours", "it does not trust the CA of our certificate"],
  [/ALERT_CERTIFICATE_EXPIRED/, "ours", "it says that our certificate has expired"],
  [/ALERT_CERTIFICATE_REQUIRED/, "ours", "it wants a certificate, and we have none"],
  [/ALERT_\w*CERTIFICATE|ALERT_ACCESS_DENIED/, "ours", "it refuses our certificate"],
  [/ECONNRESET|EPIPE/, "closed", "it hung up; it may not speak TLS, or may refuse our certificate"],
];

/** Puts OpenSSL's or the kernel's complaint about a handshake into an administrator's words. */
export function explainHandshake(error: unknown): TlsFailure {
  if (error instanceof TlsFailure) return error;
  const said = error instanceof Error && "reason" in error ? String(error.reason) : describeError(error).trim();
  const facts = `${errorCode(error)} ${said.toUpperCase().replaceAll(" ", "_")}`;
  const [, kind, cause] = CAUSES.find(([pattern]) => pattern.test(facts)) ?? [];
  return new TlsFailure(kind ?? "handshake", `the TLS handshake failed: ${cause ? `${cause} (${said})` : said}`);
}
