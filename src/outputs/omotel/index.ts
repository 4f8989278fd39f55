import { defineOutput, type Problem } from "../../module/declaration.js";
import { describeError } from "../../support/errors.js";
import { describeServers } from "../http/parameters.js";
import { parameters, type Values } from "./parameters.js";
import { traceReaders } from "./records.js";
import { settingsOf, withVariables } from "./settings.js";

function* check(values: Values): Iterable<Problem> {
  const given = (name: keyof Values): boolean => values[name] !== undefined;
  const pairs = [
    ["tls.key", "tls.cert"],
    ["proxy.user", "proxy"],
    ["proxy.password", "proxy.user"],
  ] as const;
  for (const [parameter, other] of pairs) {
    if (given(parameter) && !given(other)) yield { parameter, message: `${parameter} needs ${other}` };
  }
  try {
    traceReaders(values);
    const isSecure = settingsOf(values).http.server?.[0]?.secure;
    const parameter = (["tls.caCert", "tls.caDir", "tls.cert"] as const).find(given);
    if (parameter && !isSecure)
      yield { parameter, message: `${parameter} needs an endpoint that begins with https://` };
  } catch (error) {
    yield { message: describeError(error) };
  }
  try {
    const texts = [values.bearer_token, ...(values.resource ?? []).map(([, value]) => value)];
    for (const text of texts) withVariables(String(text));
  } catch (error) {
    // The daemon may have another environment than `check` has.
    yield { severity: "warning", message: `${describeError(error)}, and the action does not start without it` };
  }
}

export default defineOutput({
  name: "omotel",
  help: "Sends OpenTelemetry log records to a collector, with OTLP over HTTP.",
  parameters,
  needs: () => ({ network: true }),
  describe: (values) => describeServers(settingsOf(values).http),
  templates: ({ template }) => ({ template }),
  check,
  create: async (values, _module, context) => (await import("./protocol.js")).createOutput(values, context),
});
