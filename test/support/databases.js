/** Temporary PostgreSQL and MariaDB servers, each in a folder and on a port of its own. */
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, chownSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort, run } from "./daemon.js";
import { findProgram } from "./peers.js";
import { waitFor } from "./wait.js";

export const USER = "logger";
export const PASSWORD = "s3cret,p@ss/w:rd";
const NOBODY = 65_534;
const isRoot = process.getuid() === 0;
/** Neither server runs as root, and neither outlives the process that started it. */
const WRAPPER = [...(isRoot ? [`--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"] : []), "--pdeathsig=KILL"];

const VERSIONS = "/usr/lib/postgresql";
const postgresFolders = existsSync(VERSIONS) ? readdirSync(VERSIONS).map((name) => join(VERSIONS, name, "bin")) : [];

/** The MonitorWare schema. The dialects differ in the types of the ID and of the times. */
function systemEvents(id, time) {
  return `create table SystemEvents (ID ${id} primary key, CustomerID bigint, ReceivedAt ${time} null,
    DeviceReportedTime ${time} null, Facility smallint, Priority smallint, FromHost varchar(60), Message text,
    NTSeverity int, Importance int, EventSource varchar(60), EventUser varchar(60), EventCategory int, EventID int,
    EventBinaryData text, MaxAvailable int, CurrUsage int, MinUsage int, MaxUsage int, InfoUnitID int,
    SysLogTag varchar(60), EventLogType varchar(60), GenericFileName varchar(60), SystemID int)`;
}

export const POSTGRES = {
  module: "ompgsql",
  program: findProgram("postgres", postgresFolders) ?? "postgres",
  schema: systemEvents("serial", "timestamp"),
  lock: "lock table SystemEvents",
  signals: { stop: "SIGINT", crash: "SIGQUIT" },
  initialize: (dir) => [
    findProgram("initdb", postgresFolders),
    ...["-D", `${dir}/data`, "-U", "admin", "-E", "UTF8", "--locale=C", "--no-sync"],
    ...["--auth-local=trust", "--auth-host=scram-sha-256"],
  ],
  flags: ({ dir, port, durable, tls }) => [
    ...["-D", `${dir}/data`, "-k", dir, "-h", "127.0.0.1", "-p", port, `--fsync=${durable}`],
    ...(tls ? ["--ssl=on", `--ssl_cert_file=${dir}/cert`, `--ssl_key_file=${dir}/key`, `--ssl_ca_file=${dir}/ca`] : []),
  ],
  accounts: [`create role ${USER} login superuser password '${PASSWORD}'`],
  async connect({ dir, port }, database = "postgres") {
    const { default: pg } = await import("pg");
    const client = new pg.Client({ host: dir, port, user: "admin", database, types: { getTypeParser: () => String } });
    await client.on("error", () => {}).connect();
    return { query: async (text) => (await client.query({ text, rowMode: "array" })).rows, end: () => client.end() };
  },
};

export const MARIADB = {
  module: "ommysql",
  program: findProgram("mariadbd") ?? "mariadbd",
  schema: systemEvents("int unsigned auto_increment", "datetime"),
  lock: "lock tables SystemEvents write",
  signals: { stop: "SIGTERM", crash: "SIGKILL" },
  initialize: (dir) => [
    findProgram("mariadb-install-db"),
    ...["--no-defaults", `--datadir=${dir}/data`, "--auth-root-authentication-method=normal", "--skip-test-db"],
    "--debug-no-sync",
  ],
  flags: ({ dir, port, durable, tls }) => [
    ...["--no-defaults", `--datadir=${dir}/data`, `--socket=${dir}/socket`, `--tmpdir=${dir}`, `--port=${port}`],
    ...["--bind-address=127.0.0.1", "--skip-name-resolve", "--character-set-server=utf8mb4"],
    ...(durable ? [] : ["--debug-no-sync", "--innodb-flush-log-at-trx-commit=2"]),
    ...(tls ? [`--ssl-cert=${dir}/cert`, `--ssl-key=${dir}/key`, `--ssl-ca=${dir}/ca`] : []),
  ],
  accounts: [`grant all on *.* to ${USER}@'%' identified by '${PASSWORD}'`],
  async connect({ dir }, database) {
    const { createConnection } = await import("mysql2/promise");
    const typeCast = (field) => field.string("utf8");
    const options = { socketPath: `${dir}/socket`, user: "root", database, rowsAsArray: true, typeCast };
    const connection = (await createConnection(options)).on("error", () => {});
    return { query: async (text) => (await connection.query(text))[0], end: () => connection.end() };
  },
};

/**
 * Starts a server of a kind, with the account USER. Call `remove` in the end.
 * `tls` is { cert, key, ca } as PEM. Unless it is `durable`, the server does not wait for the disk.
 */
export async function startDatabase(kind, { tls, durable = false } = {}) {
  const dir = mkdtempSync(join(tmpdir(), "logweir-db-"));
  chmodSync(dir, 0o755);
  for (const [name, pem] of Object.entries(tls ?? {})) writeFileSync(join(dir, name), pem, { mode: 0o600 });
  for (const name of isRoot ? [".", ...readdirSync(dir)] : []) chownSync(join(dir, name), NOBODY, NOBODY);
  const made = await run("setpriv", [...WRAPPER, ...kind.initialize(dir)], { cwd: dir });
  if (made.code !== 0) throw new Error(`cannot make a database: ${made.stdout}${made.stderr}`);

  let [child, exited, databases] = [undefined, undefined, 0];
  const server = {
    kind,
    dir,
    port: await freePort(),
    /** Runs statements as the administrator. Resolves with the last one's rows, as lists of strings. */
    async query(database, ...statements) {
      const connection = await kind.connect(server, database);
      try {
        let rows;
        for (const statement of statements) rows = await connection.query(statement);
        return rows;
      } finally {
        await connection.end();
      }
    },
    pid: () => child.pid,
    async start() {
      const flags = kind.flags({ ...server, durable, tls }).map(String);
      child = spawn("setpriv", [...WRAPPER, kind.program, ...flags], { cwd: dir, stdio: ["ignore", "ignore", "pipe"] });
      exited = once(child, "exit");
      let log = "";
      child.stderr.on("data", (chunk) => {
        log = (log + chunk).slice(-2000);
      });
      await waitFor(() => {
        if (child.exitCode !== null) throw new Error(`the server exited: ${log}`);
        return server.query(undefined, "select 1").catch(() => false);
      }, "the database to start");
    },
    /** `how` is "stop" or "crash". */
    async stop(how = "stop") {
      child.kill(kind.signals[how]);
      await exited;
    },
    async remove() {
      await server.stop("crash");
      rmSync(dir, { recursive: true, force: true });
    },
    /** A new database with the table SystemEvents, or with the tables that are given. */
    async createDatabase(tables = [kind.schema], options = "") {
      const name = `logs${++databases}`;
      await server.query(undefined, `create database ${name} ${options}`);
      const query = (...statements) => server.query(name, ...statements);
      await query(...tables);
      const count = async (table = "SystemEvents") => Number((await query(`select count(*) from ${table}`))[0][0]);
      return {
        name,
        query,
        count,
        /** An action's parameters for getting there. */
        login: `type="${kind.module}" server="127.0.0.1" serverPort="${server.port}" db="${name}" uid="${USER}" pwd="${PASSWORD}"`,
        column: async (sql) => (await query(sql)).map(([value]) => value),
        waitForRows: (wanted, table) =>
          waitFor(async () => (await count(table)) >= wanted, `${wanted} rows in ${name}`),
      };
    },
  };
  await server.start();
  await server.query(undefined, ...kind.accounts);
  return server;
}
