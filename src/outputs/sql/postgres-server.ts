/** Completes a connection string as libpq does, from the environment and from the files in the home directory. */
import { existsSync, readFileSync, statSync } from "node:fs";
import { homedir, userInfo } from "node:os";
import type { SecureVersion } from "node:tls";
import { type Conninfo, conninfoOf } from "./conninfo.js";
import type { Address, Server, TlsMode } from "./driver.js";

const DEFAULT_PORT = 5432;
const SOCKET_FOLDER = "/var/run/postgresql";

export interface PostgresServer extends Server {
  readonly conninfo: Conninfo;
  /** The lines of the password file: host, port, database, user and password. */
  readonly logins: readonly (readonly string[])[];
}

export function addressesOf({ host = "", hostaddr = "", port = "" }: Conninfo): Address[] {
  const [names, numbers, ports] = [host.split(","), hostaddr.split(","), port.split(",")];
  return Array.from({ length: Math.max(names.length, numbers.length) }, (_, at) => ({
    host: numbers[at] || names[at] || SOCKET_FOLDER,
    port: Number(ports[ports.length > 1 ? at : 0] || DEFAULT_PORT),
    name: names[at] || undefined,
  }));
}

function inHome(name: string): string | undefined {
  const path = `${homedir()}/${name}`;
  return existsSync(path) ? path : undefined;
}

function readLogins(path: string | undefined): string[][] {
  if (path === undefined) return [];
  if (statSync(path).mode & 0o077) throw new Error(`the password file ${path} must be open to its owner only`);
  const fieldsOf = (line: string): string[] =>
    [...`${line}:`.matchAll(/((?:\\.|[^\\:])*):/g)].map(([, field = ""]) => field.replace(/\\(.)/g, "$1"));
  return readFileSync(path, "utf8").split(/\r?\n/).map(fieldsOf);
}

export function passwordFor(server: PostgresServer, { host, name = host, port }: Address): string | undefined {
  const wanted = [name === SOCKET_FOLDER ? "localhost" : name, String(port), server.database, server.user];
  const matches = (login: readonly string[]): boolean => wanted.every((one, at) => [one, "*"].includes(login[at]));
  return server.password ?? server.logins.find(matches)?.[4];
}

export function postgresServer(given: Conninfo): PostgresServer {
  const conninfo = { ...conninfoOf(process.env), ...given };
  const { user = userInfo().username, password, sslrootcert, connect_timeout: timeout } = conninfo;
  const trustsSystem = sslrootcert === "system";
  const mode = conninfo.sslmode?.toLowerCase().replace("allow", "prefer") as TlsMode | undefined;
  const usesHome = mode !== undefined && mode !== "disable";
  const file = (named: string | undefined, usual: string): string | undefined =>
    named ?? (usesHome ? inHome(`.postgresql/${usual}`) : undefined);
  return {
    conninfo,
    logins: password === undefined ? readLogins(conninfo.passfile ?? inHome(".pgpass")) : [],
    addresses: addressesOf(conninfo),
    user,
    password,
    database: conninfo.dbname ?? user,
    connectSeconds: timeout === undefined ? undefined : Number(timeout),
    tlsMode: trustsSystem ? "verify-full" : mode,
    caFile: trustsSystem ? undefined : file(sslrootcert, "root.crt"),
    certFile: file(conninfo.sslcert, "postgresql.crt"),
    keyFile: file(conninfo.sslkey, "postgresql.key"),
    crlFile: file(conninfo.sslcrl, "root.crl"),
    passphrase: conninfo.sslpassword,
    minVersion: conninfo.ssl_min_protocol_version as SecureVersion | undefined,
  };
}
