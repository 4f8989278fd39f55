import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { port } from "../transport/ip/endpoint.js";
import { type Conninfo, parseConninfo } from "./sql/conninfo.js";
import { checkSql, legacyLogin, sqlParameters, withParameters } from "./sql/parameters.js";

const STANDARD_TEMPLATE = "RSYSLOG_StdPgSQLFmt";
const BATCHES = "Each batch is one transaction, and queue.dequeueBatchSize gives its size.";

const parameters = {
  conninfo: p.scalar(
    "text",
    parseConninfo,
  )({ secret: true, help: "A libpq connection string or URI, in place of the next five." }),
  server: p.text({ help: "The host, or the folder of the server's socket." }),
  port: port({ aliases: ["serverPort"], help: "The port. 5432 if unset." }),
  db: p.text({ help: "The database." }),
  user: p.text({ aliases: ["uid"], help: "The role to log in as. postgres if unset." }),
  pass: p.text({ aliases: ["pwd"], secret: true, help: "Its password. postgres if unset." }),
  template: p.template({
    default: STANDARD_TEMPLATE,
    help: "The statement for a message. The default fills the table SystemEvents.",
  }),
  ...sqlParameters,
  multiRows: p.noEffect(BATCHES),
  trans_size: p.noEffect(BATCHES),
  trans_age: p.noEffect(BATCHES),
} satisfies p.Parameters;

function conninfoOf(values: p.Values<typeof parameters>): Conninfo {
  const { conninfo, server: host, port, db: dbname, user = "postgres", pass: password = "postgres" } = values;
  return conninfo ?? { host, dbname, user, password, ...(port && { port: String(port) }) };
}

export default defineOutput({
  name: "ompgsql",
  help: "Writes to PostgreSQL, a transaction for each batch.",
  parameters,
  legacyAction: legacyLogin,
  needs: () => ({ network: true }),
  describe(values) {
    const { host, hostaddr, port, dbname } = conninfoOf(values);
    return `${host ?? hostaddr ?? "local"}${port ? `:${port}` : ""}/${dbname ?? ""}`;
  },
  templates: ({ template }) => ({ template }),
  *check(values, _module, context) {
    yield* checkSql(values, context);
    if (values.conninfo === undefined && !(values.server && values.db)) {
      yield { message: "ompgsql needs conninfo, or server and db" };
    }
    for (const parameter of values.conninfo ? (["server", "port", "db", "user", "pass"] as const) : []) {
      if (values[parameter] === undefined) continue;
      yield { severity: "warning", parameter, message: `${parameter} is not used, as there is a conninfo` };
    }
  },
  async create(values, _module, context) {
    const [{ SqlOutput }, { postgresDriver }, { postgresServer }] = await Promise.all([
      import("./sql/output.js"),
      import("./sql/postgres.js"),
      import("./sql/postgres-server.js"),
    ]);
    const { template, timeout: timeoutSeconds } = values;
    const driver = await postgresDriver(withParameters(await postgresServer(conninfoOf(values)), values));
    return new SqlOutput(driver, { template, isStandard: template === STANDARD_TEMPLATE, timeoutSeconds }, context);
  },
});
