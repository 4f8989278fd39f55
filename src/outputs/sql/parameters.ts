/** What ompgsql and ommysql declare alike. */
import { asBytes, type Bytes } from "../../message/bytes.js";
import type { CheckContext, Problem } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { type Server, TLS_MODES } from "./driver.js";

export const sqlParameters = {
  timeout: p.integer({
    default: 60,
    max: 86_400,
    help: "Seconds to wait for the answer to a statement before reconnecting; 0 for no limit.",
  }),
  "conn.timeout": p.integer({ help: "Seconds to connect and log in; 0 for no limit. 10 if unset." }),
  "tls.mode": p.choice(...TLS_MODES)({
    help: "If unset: verify-full with `tls.caCert`, else require with `tls.myCert`, else prefer.",
  }),
  "tls.caCert": p.text({ help: "The CA certificates to trust, in place of the system's." }),
  "tls.myCert": p.text({ help: "The certificate to show to the server." }),
  "tls.myPrivKey": p.text({ help: "Its private key." }),
} satisfies p.Parameters;

type SqlValues = p.Values<typeof sqlParameters>;

/** The action's own parameters count before what a connection string or an option file says. */
export function withParameters<Found extends Server>(found: Found, values: SqlValues): Found {
  return {
    ...found,
    connectSeconds: values["conn.timeout"] ?? found.connectSeconds,
    tlsMode: values["tls.mode"] ?? found.tlsMode,
    caFile: values["tls.caCert"] ?? found.caFile,
    certFile: values["tls.myCert"] ?? found.certFile,
    keyFile: values["tls.myPrivKey"] ?? found.keyFile,
  };
}

export function* checkSql(values: SqlValues & { template: string }, context: CheckContext): Iterable<Problem> {
  const escaping = context.templateEscaping(values.template);
  if (escaping !== "sql" && escaping !== "stdsql") {
    const message = `the template "${values.template}" needs option.sql="on" or option.stdsql="on" to be run as SQL`;
    yield { parameter: "template", message };
  }
  const mode = values["tls.mode"];
  if (values["tls.caCert"] !== undefined && (mode === "disable" || mode === "prefer")) {
    yield { parameter: "tls.mode", message: `tls.mode="${mode}" does not check the server against tls.caCert` };
  }
}

/** Reads `server,database,user,password`, where the server may end in `:port`. No message quotes the text. */
export function legacyLogin(target: Bytes): Record<string, Bytes> {
  const [, address, db, uid, pwd] = /^>?([^,]+),([^,]+),([^,]+)(?:,(.*?))?[ \t]*$/s.exec(target) ?? [];
  if (!address || !db || !uid) throw new p.ValueError("it takes SERVER,DATABASE,USER,PASSWORD");
  const [, bracketed, plain, serverPort] = /^(?:\[(.+)\]|([^:]+))(?::(\d+))?$/.exec(address) ?? [];
  const fields = Object.entries({ server: bracketed ?? plain ?? address, serverPort, db, uid, pwd });
  return Object.fromEntries(fields.flatMap(([name, value]) => (value === undefined ? [] : [[name, asBytes(value)]])));
}
