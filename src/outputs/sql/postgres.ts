import { checkServerIdentity, type PeerCertificate } from "node:tls";
import type pg from "pg";
import { describeError, errorCode } from "../../support/errors.js";
import { importOptional } from "../../support/optional-package.js";
import { enableKeepAlive } from "../../system/network-options.js";
import { type Driver, EVENT_TYPES, type Fault, INSERT_EVENTS, type Opening, type Row, type Session } from "./driver.js";
import type { Syntax } from "./lexer.js";
import { type PostgresServer, passwordFor } from "./postgres-server.js";

const USUAL_SYNTAX: Syntax = { dialect: "postgres", backslashEscapes: false, ansiQuotes: true };
/** One array for each column, so the statement is the same for any number of rows. */
const INSERT = `${INSERT_EVENTS} select * from unnest(${EVENT_TYPES.map((type, at) => `$${at + 1}::${type}[]`)})`;
const PROBE = `select current_setting('standard_conforming_strings') as conforming,
  current_setting('transaction_read_only') = 'on' as "isReadOnly", pg_is_in_recovery() as "isStandby"`;

/** The SQLSTATEs of bad data, constraints, view checks, an index entry that is too long, and a trigger's RAISE. */
const RECORD_STATES = /^(?:2[123]...|44000|54000|P000[1-4])$/;
/** Its class is that of bad data, but the record is not at fault: the sequence of the ID column has run out. */
const SEQUENCE_EXHAUSTED = "2200H";
const UNTRANSLATABLE = "22P05";
/** pg_hba.conf has no line for this kind of connection. */
const NOT_AUTHORIZED = "28000";

function faultOf(error: unknown): Fault {
  const state = errorCode(error) ?? "";
  if (state === UNTRANSLATABLE) return "charset";
  // 54000 is also the state of a server that has stopped writing to avoid wraparound.
  const isExhausted = state === SEQUENCE_EXHAUSTED || (state === "54000" && /wraparound/.test(describeError(error)));
  return RECORD_STATES.test(state) && !isExhausted ? "record" : "server";
}

function mayWorkInPlain(error: unknown): boolean {
  const code = errorCode(error) ?? "";
  return code === NOT_AUTHORIZED || code.startsWith("ERR_SSL") || /does not support SSL/.test(describeError(error));
}

function clientConfig(server: PostgresServer, { address, socket, tls, checksName }: Opening): pg.ClientConfig {
  const { conninfo } = server;
  const checkName = (_host: string, certificate: PeerCertificate): Error | undefined =>
    checksName ? checkServerIdentity(address.name ?? address.host, certificate) : undefined;
  return {
    host: address.host,
    port: address.port,
    user: server.user,
    database: server.database,
    password: () => passwordFor(server, address) ?? Promise.reject(new Error("the server asks for a password")),
    options: conninfo.options,
    application_name: conninfo.application_name ?? conninfo.fallback_application_name ?? "logweir",
    enableChannelBinding: tls !== undefined && conninfo.channel_binding !== "disable",
    ssl: tls ? { ...tls, checkServerIdentity: checkName } : false,
    stream: () => socket,
  };
}

function tuneKeepAlive({ conninfo }: PostgresServer, { socket, address }: Opening): void {
  const { keepalives, keepalives_idle: idle, keepalives_interval: interval, keepalives_count: count } = conninfo;
  if (keepalives === "0") socket.setKeepAlive(false);
  else if ((idle ?? interval ?? count) && !address.host.startsWith("/")) {
    enableKeepAlive(socket, {
      idleSeconds: Number(idle ?? 0),
      intervalSeconds: Number(interval ?? 0),
      probes: Number(count ?? 0),
    });
  }
}

async function open(client: pg.Client, server: PostgresServer, opening: Opening): Promise<Session> {
  client.on("error", () => opening.socket.destroy());
  opening.socket.once("connect", () => tuneKeepAlive(server, opening));
  await client.connect();
  const { rows } = await client.query<{ conforming: string; isReadOnly: boolean; isStandby: boolean }>(PROBE);
  const [state] = rows;
  const wanted = server.conninfo.target_session_attrs?.toLowerCase();
  if ((wanted === "read-write" && state?.isReadOnly) || (wanted === "primary" && state?.isStandby)) {
    throw new Error(`the server is not ${wanted}`);
  }
  const backslashEscapes = state?.conforming === "off";
  // Set for each transaction, as the server's config may change under a session, and a pooler may swap sessions.
  const begin = [
    "begin",
    `set local standard_conforming_strings = ${backslashEscapes ? "off" : "on"}`,
    "set local escape_string_warning = off",
    // Otherwise each attempt on a locked table would leave a process of the server waiting.
    ...(opening.timeoutSeconds > 0 ? [`set local lock_timeout = ${opening.timeoutSeconds * 900}`] : []),
  ].join(";");
  const columnsOf = (events: readonly Row[]): unknown[] => EVENT_TYPES.map((_, at) => events.map((row) => row[at]));
  return {
    syntax: { ...USUAL_SYNTAX, backslashEscapes },
    begin,
    takesScripts: true,
    rowsAtOnce: 2048,
    run: (sql) => client.query(sql),
    insertEvents: (events) => client.query(INSERT, columnsOf(events)),
    end: () => client.end(),
  };
}

export async function postgresDriver(server: PostgresServer): Promise<Driver> {
  const { Client } = (await importOptional("pg", () => import("pg"))).default;
  return {
    server,
    usualSyntax: USUAL_SYNTAX,
    open: (opening) => open(new Client(clientConfig(server, opening)), server, opening),
    mayWorkInPlain,
    faultOf,
  };
}
