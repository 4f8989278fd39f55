import { asBytes, decodeUtf8 } from "../message/bytes.js";
import { defineInput } from "../module/declaration.js";
import type { Globals } from "../module/globals.js";
import * as p from "../module/parameters.js";
import { describeListener, port, SYSLOG_PORT } from "../transport/ip/endpoint.js";
import { allowedSender, checkAllowedSenders } from "../transport/listen/allowed-senders.js";
import { StreamListener } from "../transport/listen/stream-listener.js";
import {
  authMode,
  checkDriverChoice,
  checkStrictMode,
  checkTlsSettings,
  type DriverChoice,
  driverSettings,
  streamDriver,
  streamDriverParameters,
  warnOfWeakTransport,
  withSecureDefault,
} from "../transport/tls/settings.js";
import { checkCompression, compressionParameters, inflatingOptionsOf } from "./shared/compression.js";
import { checkJoining, joiningOf, joiningParameters } from "./shared/joining.js";
import {
  framingOf,
  framingParameters,
  sessionOptionsOf,
  sessionParameters,
  withoutLegacy,
} from "./shared/stream-parameters.js";
import { intakeParameters, SyslogIntake } from "./shared/syslog-intake.js";
import { decodeSyslog } from "./shared/syslog-sample.js";
import { syslogProtocol } from "./shared/syslog-session.js";

/** A TLS connection takes many times the memory of a plain one. */
const DEFAULT_MAX_TLS_SESSIONS = 1000;

/** module() sets these for all inputs, and input() for one. */
const common = {
  ...sessionParameters("InputTCPServer"),
  ...framingParameters("InputTCPServer"),
  maxSessions: p.integer({
    legacy: "InputTCPMaxSessions",
    help: `The most connections at a time. If unset, 16384, or ${DEFAULT_MAX_TLS_SESSIONS} with TLS.`,
  }),
  maxListeners: p.noEffect("There is no limit on listeners.", "InputTCPMaxListeners"),
  maxListners: p.noEffect("An old spelling of maxListeners."),
  workerThreads: p.noEffect("One thread reads all connections."),
  "starvationProtection.maxReads": p.noEffect("Busy connections always take turns."),
  flowControl: p.flag({
    legacy: "InputTCPFlowControl",
    help: "Stops reading while a queue is full, instead of letting it drop. On if unset.",
  }),
  disableLFDelimiter: p.flag({
    legacy: "InputTCPServerDisableLFDelimiter",
    help: "Lets only addtlFrameDelimiter end a message.",
  }),
  preserveCase: p.flag({
    legacy: "InputTCPServerPreserveCase",
    help: "Keeps the letter case of the sender's name. On if unset.",
  }),
  "streamDriver.name": streamDriver({ help: "gtls and ossl both mean Node's TLS." }),
  "streamDriver.mode": p.integer({ max: 1, legacy: "InputTCPServerStreamDriverMode", help: "1 for TLS, 0 for none." }),
  "streamDriver.authMode": authMode({
    legacy: "InputTCPServerStreamDriverAuthMode",
    help: "How clients are authenticated; x509/name if unset.",
  }),
  permittedPeer: p.list({
    legacy: { name: "InputTCPServerStreamDriverPermittedPeer", appends: true },
    help: "The names or fingerprints of the permitted clients.",
  }),
  ...streamDriverParameters,
  "streamDriver.tlsRevocationCheck": p.flag({
    help: "OCSP is not supported, so on is an error; use streamDriver.crlFile.",
  }),
  allowedSender,
  networkNamespace: p.text({ help: "The namespace in /var/run/netns to listen in." }),
  ...compressionParameters,
} satisfies p.Parameters;

function choiceOf(values: p.Values<typeof common>, globals: Globals): DriverChoice {
  const choice = {
    driver: values["streamDriver.name"],
    mode: values["streamDriver.mode"],
    authMode: values["streamDriver.authMode"],
    permittedPeers: values.permittedPeer,
  };
  return withSecureDefault(choice, globals);
}

export default defineInput({
  name: "imtcp",
  help: "Receives syslog over TCP or TLS.",
  // As in rsyslog, a directive holds for the legacy listeners after it, and not for the module.
  moduleParameters: withoutLegacy(common),
  parameters: {
    port: port({ required: true, legacy: "InputTCPServerRun", help: "The port; with listenPortFileName, 0 for any." }),
    address: p.text({ help: "The address or name to listen on; all if unset." }),
    listenPortFileName: p.text({ legacy: "InputTCPServerListenPortFile", help: "A file that gets the port number." }),
    socketBacklog: p.integer({ help: "The connections that may wait to be accepted." }),
    name: p.bytes({ default: asBytes("imtcp"), legacy: "InputTCPServerInputName", help: "The `inputname`." }),
    ruleset: p.ruleset({ legacy: "InputTCPServerBindRuleset", help: "The ruleset that gets the messages." }),
    ...intakeParameters,
    ...joiningParameters,
    ...common,
  },
  legacyStart: ["InputTCPServerRun"],
  needs: (values, module) => ({
    ports: [values.port],
    files: [values.listenPortFileName],
    capabilities: [Boolean(values.networkNamespace ?? module.networkNamespace) && "CAP_SYS_ADMIN"],
  }),
  describe: (values) => describeListener(values.address, values.port),
  *check(own, module, { globals }) {
    const values = p.inherit(own, module);
    yield* checkAllowedSenders(globals, "TCP");
    yield* checkJoining(values);
    yield* checkCompression(values, globals);
    const choice = choiceOf(values, globals);
    const settings = driverSettings(choice, values, globals);
    yield* checkDriverChoice(choice, "streamDriver.mode");
    yield* checkStrictMode(choice, "streamDriver.mode", globals);
    yield* checkTlsSettings(settings, "server");
    yield* warnOfWeakTransport(settings, globals);
    if (settings && values["streamDriver.tlsRevocationCheck"]) {
      const message = "OCSP is not supported; list the revoked certificates in streamDriver.crlFile";
      yield { parameter: "streamDriver.tlsRevocationCheck", message };
    }
  },
  decode: (sample, own, module, context) => decodeSyslog(sample, p.inherit(own, module), context),
  sets: () => [],
  async create(own, module, context) {
    const values = p.inherit(own, module);
    const { globals, sanitizer, account } = context;
    const settings = driverSettings(choiceOf(values, globals), values, globals);
    const tls = settings && new (await import("../transport/tls/acceptor.js")).TlsAcceptor(settings, account);
    const base = framingOf(values, globals);
    const octetCounting = values["framing.delimiter.regex"] === undefined ? base.octetCounting : "off";
    const framing = { ...base, octetCounting, endsAtLineFeed: !values.disableLFDelimiter };
    const intake = new SyslogIntake(values, context);
    const syslog = syslogProtocol({ framing, intake, sanitizer, joining: joiningOf(values) });
    const packing = inflatingOptionsOf(values, account);
    const packed = packing && (await import("../transport/listen/inflating.js"));
    const portFile = values.listenPortFileName;
    account.statsName = `${decodeUtf8(values.name)}(${values.port})`;
    return new StreamListener(
      {
        ...sessionOptionsOf(values),
        address: {
          host: values.address,
          port: values.port || (portFile === undefined ? SYSLOG_PORT : 0),
          portFile,
          backlog: values.socketBacklog || undefined,
          namespace: values.networkNamespace || undefined,
        },
        inputName: values.name,
        list: "TCP",
        allowed: values.allowedSender,
        preservesCase: values.preserveCase ?? true,
        maxSessions: values.maxSessions || (tls && DEFAULT_MAX_TLS_SESSIONS),
        neverWaits: values.flowControl === false,
        tls,
        maxFrameBytes: framing.maxBytes,
        maxReadBytes: packed?.MAX_PACKED_READ_BYTES,
        protocol: packed ? packed.inflating(syslog, packing) : syslog,
        stopped: () => intake.stop(),
      },
      context,
    );
  },
});
