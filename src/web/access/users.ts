/** The `users` parameter. Errors never quote a value, as it may be a password. */
import * as p from "../../module/parameters.js";

export type Scheme = "plain" | "bcrypt" | "sha-crypt";

export interface User {
  readonly name: string;
  readonly scheme: Scheme;
  readonly secret: string;
}

const BCRYPT = /^\$2[aby]\$(0[4-9]|1[0-6])\$[./\w]{53}$/;
const SHA_CRYPT = /^\$(?=5.*\$.{43}$|6.*\$.{86}$)[56]\$(rounds=\d{4,6}\$)?[./A-Za-z\d]{0,16}\$[./A-Za-z\d]+$/;
/** Were such a value taken for a password, anyone who saw the hash could log in with it. */
const ANY_HASH = /^(\$[\w-]+\$|\{[\w-]+\}|(sha|md|scrypt|pbkdf|argon)[\w-]*[:$].{20})/i;

function parseUser(text: string): User {
  const [, name, secret] = /^([^:]+):(.+)$/s.exec(text) ?? [];
  if (name === undefined || secret === undefined) throw new p.ValueError('must hold "name:password" or "name:hash"');
  if (BCRYPT.test(secret)) return { name, scheme: "bcrypt", secret };
  if (SHA_CRYPT.test(secret)) return { name, scheme: "sha-crypt", secret };
  if (!ANY_HASH.test(secret)) return { name, scheme: "plain", secret };
  throw new p.ValueError(
    "holds a hash that is damaged, too costly or of another kind; make one with `openssl passwd -6` or `htpasswd -nB`",
  );
}

export const users = p.listOf("list", parseUser);
