/** libpq's connection strings, in both forms. They hold passwords, so no message quotes any part of one. */
import { ValueError } from "../../module/parameters.js";
import { TLS_MODES } from "./driver.js";

const ANY = /^/;
const NUMBER = /^\d+$/;
const oneOf = (...words: readonly string[]): RegExp => new RegExp(`^(?:${words.join("|")})$`, "i");

/** The keywords that work here, and the values with which they do. */
const KEYWORDS = {
  host: ANY,
  hostaddr: ANY,
  port: /^(?:\d{0,5},)*\d{0,5}$/,
  dbname: ANY,
  user: ANY,
  password: ANY,
  passfile: ANY,
  connect_timeout: NUMBER,
  options: ANY,
  application_name: ANY,
  fallback_application_name: ANY,
  client_encoding: oneOf("utf-?8", "auto"),
  target_session_attrs: oneOf("any", "read-write", "primary"),
  keepalives: oneOf("0", "1"),
  keepalives_idle: NUMBER,
  keepalives_interval: NUMBER,
  keepalives_count: NUMBER,
  sslmode: oneOf(...TLS_MODES, "allow"),
  sslrootcert: ANY,
  sslcert: ANY,
  sslkey: ANY,
  sslpassword: ANY,
  sslcrl: ANY,
  sslsni: oneOf("1"),
  sslcompression: oneOf("0"),
  ssl_min_protocol_version: /^TLSv1(?:\.[123])?$/,
  gssencmode: oneOf("disable", "prefer"),
  channel_binding: oneOf("disable", "prefer"),
};
const UNSUPPORTED = /^(?:service|requirepeer|require_auth|krbsrvname|gsslib|replication|sslcrldir|tcp_user_timeout)$/;

export type Keyword = keyof typeof KEYWORDS;
export type Conninfo = Readonly<Partial<Record<Keyword, string>>>;
type Pair = readonly [keyword: string, value: string];

const ENVIRONMENT: Readonly<Partial<Record<Keyword, string>>> = {
  host: "PGHOST",
  hostaddr: "PGHOSTADDR",
  port: "PGPORT",
  dbname: "PGDATABASE",
  user: "PGUSER",
  password: "PGPASSWORD",
  passfile: "PGPASSFILE",
  connect_timeout: "PGCONNECT_TIMEOUT",
  options: "PGOPTIONS",
  application_name: "PGAPPNAME",
  sslmode: "PGSSLMODE",
  sslrootcert: "PGSSLROOTCERT",
  sslcert: "PGSSLCERT",
  sslkey: "PGSSLKEY",
  sslcrl: "PGSSLCRL",
};

function unescaped(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new ValueError("has a % that begins no escape; write %25 for a percent sign");
  }
}

function pairsOfUri(text: string): Pair[] {
  // The last @ before the query ends the password, so that an unescaped @, / or ? in it is not taken for the host.
  const [, main = "", query = ""] = /^(.*?)(?:\?(\w+=.*)?)?$/s.exec(text) ?? [];
  const [, user = "", password = "", hosts = "", dbname = ""] =
    /^(?:([^:]*)(?::(.*))?@)?([^/]*)(?:\/(.*))?$/s.exec(main) ?? [];
  const addresses = hosts.split(",").map((address) => /^(?:\[(.*)\]|([^:]*))(?::(.*))?$/s.exec(address) ?? []);
  const host = addresses.map(([, bracketed, plain]) => bracketed ?? plain).join(",");
  const port = addresses.map(([, , , number]) => number).join(",");
  const settings = query.split("&").map((setting) => /^([^=]*)=?(.*)$/s.exec(setting)?.slice(1) ?? []);
  return [...Object.entries({ user, password, host, port, dbname }), ...(query ? settings : [])].map(
    ([keyword = "", value = ""]) =>
      keyword === "ssl" && value === "true" ? ["sslmode", "require"] : [keyword, unescaped(value)],
  );
}

function pairsOfKeywords(text: string): Pair[] {
  const matches = [...text.matchAll(/\s*(\w+)\s*=\s*(?:'((?:\\.|[^\\'])*)'|(?!')((?:\\.|[^\\\s])*))\s*/gsy)];
  if (matches.map(([whole]) => whole).join("") !== text) {
    throw new ValueError("must be a postgresql:// URI or keyword=value pairs");
  }
  return matches.map(([, keyword = "", quoted, plain = ""]) => [keyword, (quoted ?? plain).replace(/\\(.)/gs, "$1")]);
}

function checked(pairs: readonly Pair[]): Conninfo {
  for (const [keyword, value] of pairs) {
    if (UNSUPPORTED.test(keyword)) throw new ValueError(`sets ${keyword}, which is not supported`);
    if (!Object.hasOwn(KEYWORDS, keyword)) {
      throw new ValueError(`has a keyword that is not one of ${Object.keys(KEYWORDS).join(", ")}`);
    }
    if (value !== "" && !KEYWORDS[keyword as Keyword].test(value)) {
      throw new ValueError(`gives ${keyword} a value that is wrong or not supported`);
    }
  }
  return Object.fromEntries(pairs.filter(([, value]) => value !== ""));
}

export function parseConninfo(text: string): Conninfo {
  const scheme = /^postgres(?:ql)?:\/\//.exec(text)?.[0];
  return checked(scheme ? pairsOfUri(text.slice(scheme.length)) : pairsOfKeywords(text));
}

/** The defaults that libpq takes from the environment. */
export function conninfoOf(environment: NodeJS.ProcessEnv): Conninfo {
  try {
    return checked(Object.entries(ENVIRONMENT).map(([keyword, name]) => [keyword, environment[name] ?? ""]));
  } catch (cause) {
    throw new Error(`a PG variable of the environment ${(cause as ValueError).message}`, { cause });
  }
}
