/** The option files of MySQL's and MariaDB's clients, such as my.cnf. */

import { dirname, join } from "node:path";
import { decodeUtf8 } from "../../message/bytes.js";
import { describeError } from "../../support/errors.js";
import type { Logger } from "../../support/logger.js";
import { existing, namesIn, readUserText } from "../../system/user-files.js";
import type { Address, Server, TlsMode } from "./driver.js";

const DEFAULT_PORT = 3306;
const USUAL_SOCKETS = ["/run/mysqld/mysqld.sock", "/var/lib/mysql/mysql.sock"];
const MAX_INCLUDE_DEPTH = 10;
const ESCAPES: Readonly<Record<string, string>> = { b: "\b", t: "\t", n: "\n", r: "\r", s: " " };
const SSL_MODES: Readonly<Record<string, TlsMode>> = {
  disabled: "disable",
  preferred: "prefer",
  required: "require",
  verify_ca: "verify-ca",
  verify_identity: "verify-full",
};
const UNDERSTOOD = new Set([
  ...["host", "port", "socket", "protocol", "user", "password", "database", "connect-timeout", "init-command"],
  ...["compress", "ssl", "ssl-mode", "ssl-ca", "ssl-cert", "ssl-key", "ssl-crl", "ssl-verify-server-cert"],
]);

/** By name, spelled with hyphens. A switch without a value is "1". */
export type Options = ReadonlyMap<string, string>;

export interface MysqlServer extends Server {
  readonly initCommand: string | undefined;
  readonly compresses: boolean;
}

export interface Login {
  readonly server: string | undefined;
  readonly serverPort: number;
  readonly socket: string | undefined;
  readonly db: string | undefined;
  readonly uid: string | undefined;
  readonly pwd: string | undefined;
}

function unquoted(text: string): string {
  const value = /^(["'])((?:\\.|[^\\])*?)\1\s*(?:#.*)?$/.exec(text)?.[2] ?? text.replace(/\s*#.*/, "");
  return value.replace(/\\([btnrs\\"'])/g, (_, letter: string) => ESCAPES[letter] ?? letter);
}

async function* settingsOf(path: string, sections: readonly string[], depth = 0): AsyncGenerator<[string, string]> {
  if (depth > MAX_INCLUDE_DEPTH) throw new Error(`${path} includes itself`);
  let applies = false;
  for (const line of decodeUtf8(await readUserText(path)).split("\n")) {
    const [, folder, included] = /^\s*!include(dir)?\s+(.*\S)/.exec(line) ?? [];
    const section = /^\s*\[\s*(.*?)\s*\]/.exec(line)?.[1];
    const [, written, value] = /^\s*([\w-]+)\s*(?:=\s*(.*?))?\s*(?:$|(?<!=.*)#)/.exec(line) ?? [];
    if (included) {
      const names = folder ? (await namesIn(included)).filter((name) => name.endsWith(".cnf")) : [""];
      for (const name of names) yield* settingsOf(join(included, name), sections, depth + 1);
    } else if (section !== undefined) {
      applies = sections.includes(section.toLowerCase());
    } else if (applies && written) {
      const name = written
        .toLowerCase()
        .replaceAll("_", "-")
        .replace(/^loose-/, "");
      const positive = name.replace(/^(?:skip|disable)-/, "");
      yield [positive, positive !== name ? "0" : value === undefined ? "1" : unquoted(value)];
    }
  }
}

/** As the client libraries do, it reads [client] as well as the section that is asked for. The last value counts. */
export async function readOptions(path: string, section: string, log: Logger): Promise<Options> {
  try {
    const sections = ["client", "client-server", "client-mariadb", section.toLowerCase()];
    const options = new Map<string, string>();
    for await (const [name, value] of settingsOf(path, sections)) options.set(name, value);
    const ignored = [...options.keys()].filter((name) => !UNDERSTOOD.has(name));
    const security = ignored.filter((name) => /^(?:ssl|tls)-/.test(name));
    if (security.length > 0) throw new Error(`${security.join(", ")} is not supported`);
    if (ignored.length > 0) log.warn(`these options of ${path} have no effect here: ${ignored.join(", ")}`);
    return options;
  } catch (cause) {
    throw new Error(`cannot use the option file ${path}: ${describeError(cause)}`, { cause });
  }
}

function isOn(value: string | undefined): boolean {
  return value !== undefined && !/^(?:0|off|false)$/i.test(value);
}

function tlsModeOf(options: Options): TlsMode | undefined {
  const named = options.get("ssl-mode")?.toLowerCase();
  if (named !== undefined && !Object.hasOwn(SSL_MODES, named)) throw new Error(`there is no ssl-mode "${named}"`);
  if (named !== undefined) return SSL_MODES[named];
  if (options.has("ssl") && !isOn(options.get("ssl"))) return "disable";
  if (isOn(options.get("ssl-verify-server-cert"))) return "verify-full";
  return options.has("ssl") || options.has("ssl-ca") ? "require" : undefined;
}

/** To MySQL's clients "localhost" means the unix socket. Here, an action that names a port and no socket means TCP. */
async function addressesOf(login: Login, options: Options): Promise<Address[]> {
  const host = login.server ?? options.get("host") ?? "localhost";
  const port = login.serverPort || Number(options.get("port") ?? DEFAULT_PORT);
  const meansTcp = login.serverPort > 0 || options.get("protocol")?.toLowerCase() === "tcp";
  if (host !== "localhost" || (meansTcp && login.socket === undefined)) return [{ host, port }];
  const socket = login.socket ?? options.get("socket");
  if (socket !== undefined) return [{ host: socket.startsWith("/") ? socket : join(process.cwd(), socket), port }];
  if (port !== DEFAULT_PORT) return [{ host, port }];
  // The server may not have started yet, but its folder is there.
  const folders = await existing(USUAL_SOCKETS.map((path) => dirname(path)));
  const usual = USUAL_SOCKETS.filter((path) => folders.includes(dirname(path)));
  return [...usual, host].map((one) => ({ host: one, port }));
}

export async function mysqlServer(login: Login, options: Options): Promise<MysqlServer> {
  const timeout = options.get("connect-timeout");
  return {
    addresses: await addressesOf(login, options),
    user: login.uid ?? options.get("user"),
    password: login.pwd ?? options.get("password"),
    database: login.db ?? options.get("database"),
    connectSeconds: timeout === undefined ? undefined : Number(timeout),
    tlsMode: tlsModeOf(options),
    caFile: options.get("ssl-ca"),
    certFile: options.get("ssl-cert"),
    keyFile: options.get("ssl-key"),
    crlFile: options.get("ssl-crl"),
    initCommand: options.get("init-command"),
    compresses: isOn(options.get("compress")),
  };
}
