import { createRequire } from "node:module";
import { defineOutput, type Problem } from "../../module/declaration.js";
import type { Globals } from "../../module/globals.js";
import { problemWithZstd } from "../../system/zstd.js";
import { checkHosts, formatEndpoint } from "../../transport/ip/endpoint.js";
import {
  checkDriverChoice,
  checkStrictMode,
  checkTlsSettings,
  warnOfWeakTransport,
} from "../../transport/tls/settings.js";
import { checkRfc3195 } from "./beep-check.js";
import {
  driverChoiceOf,
  endpointsOf,
  isWideEncoding,
  legacyAction,
  moduleParameters,
  parameters,
  portsOf,
  tlsSettingsOf,
  type Values,
  withModuleDefaults,
} from "./parameters.js";
import { checkSpoofAddress } from "./spoof-address.js";

function* checkTargets(values: Values): Iterable<Problem> {
  const { target, targetSrv } = values;
  if (target !== undefined && targetSrv !== undefined)
    yield { parameter: "targetSrv", message: "targetSrv excludes target" };
  if (target?.length === 0 || target?.includes("") || targetSrv === "") {
    yield { parameter: "target", message: "a target must not be empty" };
  }
  for (const parameter of ["port", "pool.messageCount"] as const) {
    const length = values[parameter]?.length ?? 1;
    if (length === 1 || length === target?.length) continue;
    yield {
      parameter,
      message: `${parameter} needs one value, or one for each of the ${target?.length ?? "listed"} targets`,
    };
  }
  if (values["backup.port"] !== undefined && values["backup.target"] === undefined) {
    yield { parameter: "backup.port", message: "backup.port needs backup.target" };
  }
}

function* checkUdp(values: Values): Iterable<Problem> {
  const needsTcp = {
    streamDriverMode: values.streamDriverMode === 1,
    "backup.target": values["backup.target"] !== undefined,
    tcp_connection: values.tcp_connection !== "persistent",
  };
  for (const [parameter, isSet] of Object.entries(needsTcp)) {
    if (isSet) yield { parameter, message: `${parameter} needs protocol="tcp"; the default is udp` };
  }
  if (values["compression.mode"] === "stream:always") {
    yield {
      severity: "warning",
      parameter: "compression.mode",
      message: "UDP has no stream, so it is sent uncompressed",
    };
  }
}

function* checkEncoding({ encoding, protocol, tcp_framing: framing, bom }: Values): Iterable<Problem> {
  if (encoding === undefined) return;
  const iconv = createRequire(import.meta.url)("iconv-lite") as { encodingExists(name: string): boolean };
  const parameter = "encoding";
  if (!iconv.encodingExists(encoding)) yield { parameter, message: `there is no encoding "${encoding}"` };
  else if (bom && !/^(utf|ucs)/i.test(encoding)) yield { parameter, message: `${encoding} has no byte-order mark` };
  if (isWideEncoding(encoding) && protocol === "tcp" && framing === "traditional") {
    yield { parameter, message: `${encoding} can hold any byte, so it needs tcp_framing="octet-counted"` };
  }
}

function* checkTls(values: Values, globals: Globals): Iterable<Problem> {
  const [choice, settings] = [driverChoiceOf(values, globals), tlsSettingsOf(values, globals)];
  yield* checkDriverChoice(choice, "streamDriverMode");
  if (values.protocol === "tcp") yield* checkStrictMode(choice, "streamDriverMode", globals);
  yield* checkTlsSettings(settings, "client");
  yield* warnOfWeakTransport(settings, globals);
  // Whoever can forge the DNS answer could otherwise choose the name that is checked.
  if (values.targetSrv !== undefined && settings?.authMode === "name" && settings.permittedPeers.length === 0) {
    yield { parameter: "targetSrv", message: "with targetSrv, x509/name needs streamDriverPermittedPeers" };
  }
}

export default defineOutput({
  name: "omfwd",
  help: "Forwards syslog over UDP, TCP, TLS or RFC 3195.",
  moduleParameters,
  parameters,
  legacyAction,
  needs: ({ device, networkNamespace, spoofAddress }) => ({
    network: true,
    capabilities: [
      (device ?? spoofAddress) !== undefined && "CAP_NET_RAW",
      networkNamespace !== undefined && "CAP_SYS_ADMIN",
    ],
  }),
  describe: (values) => values.targetSrv ?? endpointsOf(values).map(formatEndpoint).join(","),
  templates: (values, module) => ({ template: values.template ?? module.template }),
  *check(own, module, { globals }) {
    const values = withModuleDefaults(own, module);
    yield* checkTargets(values);
    yield* checkHosts(values.target ?? []);
    yield* checkEncoding(values);
    if (values.protocol === "udp") yield* checkUdp(values);
    if (values.protocol === "rfc3195") yield* checkRfc3195(values);
    if (values.spoofAddress) yield* checkSpoofAddress(values.protocol, values.target ?? [], values.address);
    yield* checkTls(values, globals);
    const usesZstd = values["compression.driver"] === "zstd" && values["compression.mode"] === "stream:always";
    const problem = usesZstd ? problemWithZstd() : undefined;
    if (problem !== undefined) yield { parameter: "compression.driver", message: problem };
  },
  async create(values, module, context) {
    const { createForwarder } = await import("./forwarder.js");
    context.account.statsName = [
      values.protocol.toUpperCase(),
      values.target ?? values.targetSrv,
      portsOf(values),
    ].join("-");
    return createForwarder(withModuleDefaults(values, module), values.template ?? module.template, context);
  },
});
