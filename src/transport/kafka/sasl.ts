/** Logs in with PLAIN (RFC 4616) or SCRAM (RFC 5802). No error says anything of the password. */
import { createHash, createHmac, pbkdf2, randomBytes } from "node:crypto";
import { promisify } from "node:util";
import { monotonicMs } from "../../support/timing.js";
import type { Connection } from "./connection.js";
import { Code, throwIfError } from "./errors.js";
import { SaslAuthenticate, SaslHandshake } from "./requests.js";

/** What Kafka allows. Fewer would make the password easier to guess from the proof. */
const MIN_ITERATIONS = 4096;
const MAX_ITERATIONS = 16_384;
/** The part of a login's lifetime after which a new connection takes over. */
const USED_LIFETIME = 0.8;

export interface Login {
  readonly mechanism: "PLAIN" | "SCRAM-SHA-256" | "SCRAM-SHA-512";
  readonly user: string;
  readonly password: string;
}

type Exchange = (text: string) => Promise<string>;

function attribute(text: string, name: string): string {
  return (
    text
      .split(",")
      .find((part) => part.startsWith(`${name}=`))
      ?.slice(name.length + 1) ?? ""
  );
}

export async function scram(login: Login, exchange: Exchange, nonce = randomBytes(18).toString("hex")): Promise<void> {
  const [hash, keyBytes] = login.mechanism === "SCRAM-SHA-256" ? ["sha256", 32] : ["sha512", 64];
  const hmac = (key: Buffer, text: string): Buffer => createHmac(hash, key).update(text).digest();
  const greeting = `n=${login.user.replaceAll("=", "=3D").replaceAll(",", "=2C")},r=${nonce}`;
  const challenge = await exchange(`n,,${greeting}`);
  const iterations = Number(attribute(challenge, "i"));
  if (!attribute(challenge, "r").startsWith(nonce) || !(iterations >= MIN_ITERATIONS && iterations <= MAX_ITERATIONS)) {
    throw new Error("the broker's SCRAM challenge is not valid");
  }
  const salt = Buffer.from(attribute(challenge, "s"), "base64");
  const salted = await promisify(pbkdf2)(login.password, salt, iterations, keyBytes, hash);
  const response = `c=biws,r=${attribute(challenge, "r")}`;
  const transcript = `${greeting},${challenge},${response}`;
  const clientKey = hmac(salted, "Client Key");
  const signature = hmac(createHash(hash).update(clientKey).digest(), transcript);
  const proof = Buffer.from(clientKey.map((byte, index) => byte ^ (signature[index] as number)));
  const verdict = await exchange(`${response},p=${proof.toString("base64")}`);
  if (attribute(verdict, "v") !== hmac(hmac(salted, "Server Key"), transcript).toString("base64")) {
    throw new Error("the broker did not prove that it knows the SASL password");
  }
}

export async function logIn(connection: Connection, login: Login, signal: AbortSignal): Promise<void> {
  const { mechanism, user, password } = login;
  if (!connection.supports(SaslHandshake)) throw new Error("the broker offers no SASL; check security.protocol");
  const { error, mechanisms } = await connection.request(SaslHandshake, { mechanism }, signal);
  if (error === Code.UNSUPPORTED_SASL_MECHANISM) {
    throw new Error(`the broker does not offer SASL ${mechanism}, only ${mechanisms.join(", ")}`);
  }
  throwIfError(error, "SASL handshake (does this port expect SASL?)");
  const exchange: Exchange = async (text) => {
    const answer = await connection.request(SaslAuthenticate, { data: Buffer.from(text) }, signal);
    // The broker's own words are left out, as they may quote what we sent.
    throwIfError(answer.error, `login with SASL ${mechanism}`);
    if (answer.lifetimeMs > 0) connection.loginEndsMs = monotonicMs() + answer.lifetimeMs * USED_LIFETIME;
    return answer.data.toString();
  };
  if (mechanism === "PLAIN") await exchange(`\0${user}\0${password}`);
  else await scram(login, exchange);
}
