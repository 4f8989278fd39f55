import { defineOutput, type Problem } from "../../module/declaration.js";
import { ValueError } from "../../module/parameters.js";
import { importOptional, whyUnavailable } from "../../support/optional-package.js";
import { parameters, TLS_FILES, type Values } from "./parameters.js";

function* check(values: Values): Iterable<Problem> {
  const given = (name: keyof Values): boolean => values[name] !== undefined;
  const lack = whyUnavailable("nodemailer");
  if (lack) yield { message: lack };
  if (values.mailTo.length === 0) yield { parameter: "mailTo", message: "the list of recipients is empty" };
  if (given("subject.template") && given("subject.text")) {
    yield { parameter: "subject.text", message: "give either subject.template or subject.text" };
  }
  if (given("uid") || given("pwd")) {
    if (!values.uid || !values.pwd) yield { message: "a login needs both uid and pwd" };
    else if (values.tls === "off") {
      yield { severity: "warning", parameter: "tls", message: "the password is sent in the clear" };
    }
  }
  if (given("tls.myPrivKey") && !given("tls.myCert")) {
    yield { parameter: "tls.myPrivKey", message: "tls.myPrivKey needs tls.myCert" };
  }
  const file = TLS_FILES.find(given);
  if (file && values.tls === "off") yield { parameter: file, message: `${file} needs tls="starttls" or "implicit"` };
  const parameter = values.mode === "sendmail" && (["tls", "uid", ...TLS_FILES] as const).find(given);
  if (parameter) yield { parameter, message: `${parameter} is for mode="smtp"; sendmail has a config of its own` };
}

export default defineOutput({
  name: "ommail",
  help: "Sends each message as a mail.",
  parameters,
  needs: ({ mode }) => (mode === "smtp" ? { network: true } : { programs: true }),
  describe: ({ mailTo }) => mailTo.join(","),
  templates: (values) => ({
    template: values["body.enable"] ? values.template : undefined,
    subject: values["subject.template"],
  }),
  check,
  legacyAction(target) {
    if (target !== "") throw new ValueError("the recipients are named by $ActionMailTo, above this line");
    return {};
  },
  async create(values, _module, context) {
    await importOptional("nodemailer", () => import("nodemailer"));
    if (values.mode === "sendmail") return (await import("./sendmail.js")).createOutput(values, context);
    return new (await import("./smtp.js")).SmtpOutput(values, context);
  },
});
