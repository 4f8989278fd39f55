/** Completes a connection string as libpq does, from the environment and from the files in the home directory. */

import type { SecureVersion } from "node:tls";
import { decodeUtf8 } from "../../message/bytes.js";
import { findUser, type User } from "../../system/accounts.js";
import { readUserText, statusIfAny, statusOf } from "../../system/user-files.js";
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

function ownAccount(): Promise<User | undefined> {
  return findUser(process.geteuid?.() ?? 0);
}

async function inHome(name: string): Promise<string | undefined> {
  const home = process.env.HOME ?? (await ownAccount())?.home;
  return home !== undefined && (await statusIfAny(`${home}/${name}`)) ? `${home}/${name}` : undefined;
}

async function readLogins(path: string | undefined): Promise<string[][]> {
  if (path === undefined) return [];
  if ((await statusOf(path)).mode & 0o077) throw new Error(`the password file ${path} must be open to its owner only`);
  const fieldsOf = (line: string): string[] =>
    [...`${line}:`.matchAll(/((?:\\.|[^\\:])*):/g)].map(([, field = ""]) => field.replace(/\\(.)/g, "$1"));
  return decodeUtf8(await readUserText(path))
    .split("\n")
    .map(fieldsOf);
}

export function passwordFor(server: PostgresServer, { host, name = host, port }: Address): string | undefined {
  const wanted = [name === SOCKET_FOLDER ? "localhost" : name, String(port), server.database, server.user];
  const matches = (login: readonly string[]): boolean => wanted.every((one, at) => [one, "*"].includes(login[at]));
  return server.password ?? server.logins.find(matches)?.[4];
}

export async function postgresServer(given: Conninfo): Promise<PostgresServer> {
  const conninfo = { ...conninfoOf(process.env), ...given };
  const { user = (await ownAccount())?.name, password, sslrootcert, connect_timeout: timeout } = conninfo;
  if (user === undefined) throw new Error("the conninfo names no user, and the user of the daemon has no name");
  const trustsSystem = sslrootcert === "system";
  const mode = conninfo.sslmode?.toLowerCase().replace("allow", "prefer") as TlsMode | undefined;
  const usesHome = mode !== undefined && mode !== "disable";
  const file = async (named: string | undefined, usual: string): Promise<string | undefined> =>
    named ?? (usesHome ? inHome(`.postgresql/${usual}`) : undefined);
  return {
    conninfo,
    logins: password === undefined ? await readLogins(conninfo.passfile ?? (await inHome(".pgpass"))) : [],
    addresses: addressesOf(conninfo),
    user,
    password,
    database: conninfo.dbname ?? user,
    connectSeconds: timeout === undefined ? undefined : Number(timeout),
    tlsMode: trustsSystem ? "verify-full" : mode,
    caFile: trustsSystem ? undefined : await file(sslrootcert, "root.crt"),
    certFile: await file(conninfo.sslcert, "postgresql.crt"),
    keyFile: await file(conninfo.sslkey, "postgresql.key"),
    crlFile: await file(conninfo.sslcrl, "root.crl"),
    passphrase: conninfo.sslpassword,
    minVersion: conninfo.ssl_min_protocol_version as SecureVersion | undefined,
  };
}
