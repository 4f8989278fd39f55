import * as p from "../../module/parameters.js";
import { port } from "../../transport/ip/endpoint.js";

const IMPLICIT_TLS_PORT = 465;

/** A name without a domain, such as "root", is for the mail server to complete. */
function parseAddress(text: string): string {
  const address = text.trim().replace(/^<(.*)>$/, "$1");
  if (!/^[^\0- \x7f<>,]+$/.test(address)) throw new p.ValueError("takes one plain address, such as ops@example.net");
  return address;
}

export const parameters = {
  mode: p.choice("smtp", "sendmail")({ default: "smtp", help: "Talks to a mail server, or runs a program." }),
  server: p.text({ default: "127.0.0.1", legacy: "ActionMailSMTPServer", help: "The mail server." }),
  port: port({ default: 25, legacy: "ActionMailSMTPPort", help: "Its port." }),
  mailFrom: p.scalar("address", parseAddress)({ required: true, legacy: "ActionMailFrom", help: "The sender." }),
  mailTo: p.listOf(
    "list",
    parseAddress,
  )({ required: true, legacy: { name: "ActionMailTo", appends: true, once: true }, help: "The recipients." }),
  "subject.template": p.template({
    aliases: ["subjectTemplate"],
    legacy: "ActionMailSubject",
    help: "The format of the subject.",
  }),
  "subject.text": p.bytes({
    aliases: ["subjectText"],
    help: 'A fixed subject. "message from rsyslog" without either.',
  }),
  "body.enable": p.flag({
    default: true,
    aliases: ["bodyEnable"],
    legacy: "ActionMailEnableBody",
    help: "If off, a mail has a subject only.",
  }),
  template: p.template({ default: "RSYSLOG_FileFormat", help: "The format of the body." }),
  "sendmail.binary": p.text({ default: "/usr/sbin/sendmail", help: 'The program for mode="sendmail".' }),
  tls: p.choice(
    "off",
    "starttls",
    "implicit",
  )({ help: "If unset: implicit on port 465, starttls with a login or a `tls.` parameter, and otherwise off." }),
  "tls.caCert": p.text({ help: "The CA certificates to trust, in place of the system's." }),
  "tls.myCert": p.text({ help: "The certificate to show to the server." }),
  "tls.myPrivKey": p.text({ help: "Its private key." }),
  uid: p.text({ help: "The user to log in as." }),
  pwd: p.text({ secret: true, help: "The password." }),
  timeout: p.integer({ default: 60, min: 1, help: "Seconds to connect, and then for each mail." }),
} satisfies p.Parameters;

export type Values = p.Values<typeof parameters>;

export const TLS_FILES = ["tls.caCert", "tls.myCert", "tls.myPrivKey"] as const;

export function tlsModeOf(values: Values): NonNullable<Values["tls"]> {
  if (values.tls !== undefined) return values.tls;
  if (values.port === IMPLICIT_TLS_PORT) return "implicit";
  return values.uid !== undefined || TLS_FILES.some((name) => values[name] !== undefined) ? "starttls" : "off";
}
