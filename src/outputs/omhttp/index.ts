import { defineOutput } from "../../module/declaration.js";
import { checkDynamic, checkHttp, describeServers, templateOf } from "../http/parameters.js";
import { parameters } from "./parameters.js";

export default defineOutput({
  name: "omhttp",
  help: "Posts records to a web server, singly or in batches.",
  parameters,
  needs: (values) => ({ network: true, files: [values.errorFile] }),
  describe: (values) => describeServers(values),
  // The path is left out, as that of a webhook is its password.
  templates: (values) => ({ template: values.profile?.startsWith("hec:") ? values.template : templateOf(values) }),
  *check(values, _module, context) {
    yield* checkHttp(values);
    if (values.dynRestPath) yield* checkDynamic("restPath", values.restPath, context);
    if ((values.httpHeaderKey === undefined) !== (values.httpHeaderValue === undefined)) {
      yield { message: "httpHeaderKey and httpHeaderValue need each other" };
    }
    const isSplunk = values.profile?.startsWith("hec:") === true;
    if (isSplunk && !values.token) yield { parameter: "profile", message: "a Splunk profile needs a token" };
    if (!isSplunk && values.token !== undefined) {
      yield { severity: "warning", parameter: "token", message: "token is used only with a Splunk profile" };
    }
    if (!values.batch && values.profile !== "loki" && values["batch.format"] !== "newline") {
      yield { severity: "warning", parameter: "batch.format", message: 'batch.format is used only with batch="on"' };
    }
  },
  create: async (values, _module, context) => (await import("./protocol.js")).createOutput(values, context),
});
