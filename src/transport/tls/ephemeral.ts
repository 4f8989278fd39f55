import { generateKeyPairSync, randomBytes, sign } from "node:crypto";

const Tag = { integer: 2, bits: 3, oid: 6, utf8: 12, utcTime: 23, time: 24, sequence: 0x30, set: 0x31 } as const;

function der(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

const ECDSA_WITH_SHA256 = der(Tag.sequence, der(Tag.oid, Buffer.from("2a8648ce3d040302", "hex")));
const COMMON_NAME = der(Tag.oid, Buffer.from("550403", "hex"));
const VERSION_3 = der(0xa0, der(Tag.integer, Buffer.from([2])));
/** From 2000 to RFC 5280's "no well-defined expiration". */
const VALIDITY = der(
  Tag.sequence,
  der(Tag.utcTime, Buffer.from("000101000000Z")),
  der(Tag.time, Buffer.from("99991231235959Z")),
);

export function toPem(label: string, data: Buffer): string {
  return `-----BEGIN ${label}-----\n${data.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}

/** A self-signed certificate for a server that has none, since TLS 1.3 has no anonymous ciphers. Node cannot make one. */
export function ephemeralCertificate(): { cert: string; key: string } {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: "P-256" });
  const name = der(Tag.sequence, der(Tag.set, der(Tag.sequence, COMMON_NAME, der(Tag.utf8, Buffer.from("logweir")))));
  const serial = der(Tag.integer, Buffer.from([1]), randomBytes(15));
  const keyInfo = publicKey.export({ type: "spki", format: "der" });
  const body = der(Tag.sequence, VERSION_3, serial, ECDSA_WITH_SHA256, name, VALIDITY, name, keyInfo);
  const signature = der(Tag.bits, Buffer.from([0]), sign("sha256", body, privateKey));
  return {
    cert: toPem("CERTIFICATE", der(Tag.sequence, body, ECDSA_WITH_SHA256, signature)),
    key: String(privateKey.export({ type: "pkcs8", format: "pem" })),
  };
}
