import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { mysqlServer, readOptions } from "./sql/mysql-options.js";
import { checkSql, legacyLogin, sqlParameters, withParameters } from "./sql/parameters.js";

const STANDARD_TEMPLATE = "RSYSLOG_StdDBFmt";

export default defineOutput({
  name: "ommysql",
  help: "Writes to MariaDB or MySQL, a transaction for each batch.",
  parameters: {
    server: p.text({ help: "The host. Without a port, localhost means the server's unix socket." }),
    serverPort: p.integer({
      default: 0,
      max: 65_535,
      legacy: { name: "ActionOmmysqlServerPort", once: true },
      help: "The port; 0 for 3306.",
    }),
    socket: p.text({ help: "The path of the unix socket, if the server is localhost." }),
    db: p.text({ help: "The database." }),
    uid: p.text({ help: "The user to log in as." }),
    pwd: p.text({ secret: true, help: "The password." }),
    "mysqlConfig.file": p.text({
      legacy: "OmMySQLConfigFile",
      help: "An option file such as my.cnf, for what the action leaves unset.",
    }),
    "mysqlConfig.section": p.text({
      default: "client",
      legacy: "OmMySQLConfigSection",
      help: "The section of that file to read, beside [client].",
    }),
    template: p.template({
      default: STANDARD_TEMPLATE,
      help: "The statement for a message. The default fills the table SystemEvents.",
    }),
    ...sqlParameters,
  },
  legacyAction: legacyLogin,
  needs: () => ({ network: true }),
  describe: ({ server = "localhost", serverPort, db = "" }) => `${server}${serverPort ? `:${serverPort}` : ""}/${db}`,
  templates: ({ template }) => ({ template }),
  *check(values, _module, context) {
    yield* checkSql(values, context);
    const { server, socket, db, uid } = values;
    if (values["mysqlConfig.file"] === undefined && !((server || socket) && db && uid)) {
      yield { message: "ommysql needs server, db and uid, or an option file that gives them" };
    }
    if (socket !== undefined && (server ?? "localhost") !== "localhost") {
      yield { severity: "warning", parameter: "socket", message: 'socket is used only with server="localhost"' };
    }
  },
  async create(values, _module, context) {
    const [{ SqlOutput }, { mysqlDriver }] = await Promise.all([import("./sql/output.js"), import("./sql/mysql.js")]);
    const { template, timeout: timeoutSeconds, "mysqlConfig.file": file } = values;
    const options =
      file === undefined ? new Map() : await readOptions(file, values["mysqlConfig.section"], context.log);
    const driver = await mysqlDriver(withParameters(await mysqlServer(values, options), values));
    return new SqlOutput(driver, { template, isStandard: template === STANDARD_TEMPLATE, timeoutSeconds }, context);
  },
});
