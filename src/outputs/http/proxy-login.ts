/** Proves who we are to an HTTP proxy: with Basic, until the proxy asks for Digest (RFC 7616). */
import { createHash, randomBytes } from "node:crypto";
import { encodeUtf8 } from "../../message/bytes.js";
import { splitLogin } from "./proxy-name.js";

const HASHES: Readonly<Record<string, string>> = { MD5: "md5", "SHA-256": "sha256", "SHA-512-256": "sha512-256" };

type Challenge = ReadonlyMap<string, string>;

function parseChallenge(text: string): Challenge {
  const pairs = text.matchAll(/([\w-]{1,20})=(?:"((?:[^"\\]|\\.)*)"|([^\s,]*))/g);
  return new Map(
    Array.from(pairs, ([, name = "", quoted, bare = ""]) => [
      name.toLowerCase(),
      quoted?.replace(/\\(.)/g, "$1") ?? bare,
    ]),
  );
}

function hashOf(challenge: Challenge): string | undefined {
  return HASHES[(challenge.get("algorithm") ?? "MD5").toUpperCase().replace(/-SESS$/, "")];
}

const quote = (text: string): string => `"${text.replace(/["\\]/g, "\\$&")}"`;

export class ProxyLogin {
  private readonly basic: string;
  private challenge: Challenge | undefined = undefined;
  private uses = 0;

  constructor(private readonly login: string) {
    this.basic = Buffer.from(login).toString("base64");
  }

  get secrets(): string[] {
    return [this.basic, splitLogin(this.login).password].filter(Boolean);
  }

  /** Takes the Proxy-Authenticate headers of a 407, and says whether another try may do better. */
  learn(headers: readonly string[]): boolean {
    const offers = headers.filter((header) => /^digest /i.test(header)).map(parseChallenge);
    this.challenge = offers.find((offer) => offer.has("nonce") && hashOf(offer)) ?? this.challenge;
    this.uses = 0;
    return offers.includes(this.challenge as Challenge);
  }

  /** The value of Proxy-Authorization. */
  header(method: string, uri: string): string {
    const { challenge } = this;
    if (!challenge) return `Basic ${this.basic}`;
    const { user, password } = splitLogin(encodeUtf8(this.login));
    const { realm = "", nonce = "", qop, opaque, algorithm = "MD5" } = Object.fromEntries(challenge);
    const digest = (...parts: string[]): string =>
      createHash(String(hashOf(challenge)))
        .update(parts.join(":"), "latin1")
        .digest("hex");
    const [count, ownNonce] = [(++this.uses).toString(16).padStart(8, "0"), randomBytes(12).toString("hex")];
    const secret = digest(user, realm, password);
    const key = /-sess$/i.test(algorithm) ? digest(secret, nonce, ownNonce) : secret;
    const response = digest(key, nonce, ...(qop ? [count, ownNonce, "auth"] : []), digest(method, uri));
    const quoted = Object.entries({ username: user, realm, nonce, uri, response, opaque, cnonce: qop && ownNonce });
    const members = quoted.flatMap(([name, value]) => (value === undefined ? [] : `${name}=${quote(value)}`));
    return `Digest ${[...members, `algorithm=${algorithm}`, ...(qop ? ["qop=auth", `nc=${count}`] : [])].join(", ")}`;
  }
}
