import type { Socket } from "node:net";
import type { Connection, ConnectionOptions, RowDataPacket, SslOptions } from "mysql2/promise";
import { errorCode } from "../../support/errors.js";
import { importOptional } from "../../support/optional-package.js";
import {
  type Driver,
  EVENT_TYPES,
  type Fault,
  INSERT_EVENTS,
  type Opening,
  RecordError,
  type Row,
  type Session,
} from "./driver.js";
import { HOLE, type Syntax } from "./lexer.js";
import type { MysqlServer } from "./mysql-options.js";

const USUAL_SYNTAX: Syntax = { dialect: "mysql", backslashEscapes: true, ansiQuotes: false };
const ROWS_AT_ONCE = 512;
const IS_NUMBER = EVENT_TYPES.map((type) => type === "int");
/** Few sizes, since each is prepared on the server, which limits their number for all its clients together. */
const INSERTS = [ROWS_AT_ONCE, 128, 32, 8, 2, 1].map((count) => ({
  count,
  sql: `${INSERT_EVENTS} values ${Array(count).fill(`(${EVENT_TYPES.map(() => "?")})`)}`,
}));
/** Of UTF-8, for each unit of a JavaScript string. */
const MAX_BYTES_A_UNIT = 3;
/** For a packet's header, and for the type and length of each parameter. */
const OVERHEAD_BYTES = { packet: 64, value: 12 };

/** The SQLSTATEs of bad data, constraints, view checks and a trigger's SIGNAL. */
const RECORD_STATES = /^(?:2[123]|4[45])/;
/** Faults of a record under a vague state: truncated data, a view's check, no partition, a CHECK constraint. */
const RECORD_ERRORS = new Set([1265, 1369, 1526, 3819, 4025]);
/** A value that the column's character set, or its type, cannot hold. */
const CHARSET_ERRORS = new Set([1300, 1366, 3854, 3988]);
/** Faults of the table under a state of bad data: AUTO_INCREMENT has run out, too few values, an ambiguous column. */
const TABLE_ERRORS = new Set([167, 1052, 1058, 1136, 1241]);

const TABLES_WITHOUT_ROLLBACK = `select t.table_name as name from information_schema.tables t
  join information_schema.engines e on e.engine = t.engine where t.table_schema = database() and e.transactions = 'NO'`;

function faultOf(error: unknown): Fault {
  const { errno = 0, sqlState = "" } = error as { errno?: number; sqlState?: string };
  if (CHARSET_ERRORS.has(errno)) return "charset";
  return (RECORD_STATES.test(sqlState) || RECORD_ERRORS.has(errno)) && !TABLE_ERRORS.has(errno) ? "record" : "server";
}

function connected({ socket, address: { host, port } }: Opening): Socket {
  if (host.startsWith("/")) return socket.connect(host);
  // mysql2 gives TLS no name for an IP address, so Node would check the certificate for "localhost" without this.
  return Object.assign(socket.connect(port, host), { _host: host });
}

function connectionOptions(server: MysqlServer, opening: Opening): ConnectionOptions {
  const { address, tls, checksName } = opening;
  return {
    ...(address.host.startsWith("/") ? { socketPath: address.host } : { host: address.host, port: address.port }),
    stream: () => connected(opening),
    user: server.user,
    password: server.password,
    database: server.database,
    ssl: tls && ({ ...tls, verifyIdentity: checksName } as SslOptions),
    compress: server.compresses,
    charset: "UTF8MB4_GENERAL_CI",
    connectTimeout: 0,
    // The server gets none of our files, and reads names as its own client would have it.
    flags: ["-LOCAL_FILES", "-IGNORE_SPACE"],
  };
}

/** Whether the statement names a table of an engine such as MyISAM, which keeps the rows before one that fails. */
function namesAny(statement: string, tables: readonly RowDataPacket[]): boolean {
  const words = statement.match(/[\w\0]+/g) ?? [];
  const patterns = words
    .filter((word) => word !== HOLE)
    .map((word) => new RegExp(`^${word.replaceAll(HOLE, ".*")}$`, "i"));
  return tables.some(({ name }) => patterns.some((pattern) => pattern.test(String(name))));
}

/** The server would hang up on a packet that is too large. This way the rows are split, or the one is rejected. */
function checkSize(values: readonly (string | number)[], maxBytes: number): void {
  const size = (bytesOf: (text: string) => number): number =>
    values.reduce<number>(
      (sum, value) => sum + (typeof value === "string" ? bytesOf(value) : 0) + OVERHEAD_BYTES.value,
      OVERHEAD_BYTES.packet,
    );
  if (size((text) => text.length * MAX_BYTES_A_UNIT) <= maxBytes || size(Buffer.byteLength) <= maxBytes) return;
  throw new RecordError(`it is larger than max_allowed_packet (${maxBytes} bytes)`);
}

/** Numbers cost both the client and the server less than their digits do. */
function eventValues(rows: readonly Row[]): (string | number)[] {
  const values: (string | number)[] = [];
  for (const row of rows) {
    for (let at = 0; at < row.length; at++) values.push(IS_NUMBER[at] ? Number(row[at]) : (row[at] as string));
  }
  return values;
}

async function insertEvents(connection: Connection, rows: readonly Row[], maxBytes: number): Promise<void> {
  let start = 0;
  for (const { count, sql } of INSERTS) {
    for (; rows.length - start >= count; start += count) {
      const values = eventValues(rows.slice(start, start + count));
      checkSize(values, maxBytes);
      await connection.execute(sql, values);
    }
  }
}

async function open(connection: Connection, server: MysqlServer, opening: Opening): Promise<Session> {
  const { socket, statement, timeoutSeconds } = opening;
  connection.on("error", () => socket.destroy());
  if (server.initCommand) await connection.query(server.initCommand);
  // The server may have ignored the character set of the handshake; in GBK, a backslash can be half a character.
  await connection.query("set names utf8mb4");
  // Otherwise each attempt on a locked table would leave a thread of the server waiting.
  const lockSeconds = Math.max(1, Math.floor(timeoutSeconds * 0.9));
  if (timeoutSeconds > 0) {
    await connection.query(`set lock_wait_timeout = ${lockSeconds}, innodb_lock_wait_timeout = ${lockSeconds}`);
  }
  const [[state]] = await connection.query<RowDataPacket[]>(
    "select @@sql_mode as mode, @@max_allowed_packet as packet",
  );
  const [tables] = await connection.query<RowDataPacket[]>(TABLES_WITHOUT_ROLLBACK);
  const rollsBack = !namesAny(statement, tables);
  if (!rollsBack) await connection.query("set autocommit = 1");
  const modes = String(state?.mode).split(",");
  const maxBytes = Number(state?.packet);
  return {
    syntax: {
      ...USUAL_SYNTAX,
      backslashEscapes: !modes.includes("NO_BACKSLASH_ESCAPES"),
      ansiQuotes: modes.includes("ANSI_QUOTES"),
    },
    begin: rollsBack ? "start transaction" : undefined,
    takesScripts: false,
    rowsAtOnce: ROWS_AT_ONCE,
    async run(sql) {
      checkSize([sql], maxBytes);
      await connection.query(sql);
    },
    insertEvents: (rows) => insertEvents(connection, rows, maxBytes),
    end: () => connection.end(),
  };
}

export async function mysqlDriver(server: MysqlServer): Promise<Driver> {
  const { createConnection } = await importOptional("mysql2", () => import("mysql2/promise"));
  return {
    server,
    usualSyntax: USUAL_SYNTAX,
    open: async (opening) => open(await createConnection(connectionOptions(server, opening)), server, opening),
    mayWorkInPlain: (error) => /^HANDSHAKE_(?:NO_SSL_SUPPORT|SSL_ERROR)$/.test(errorCode(error) ?? ""),
    faultOf,
  };
}
