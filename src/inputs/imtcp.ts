import { asBytes, decodeUtf8 } from "../message/bytes.js";
import { defineInput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { describeListener, port, SYSLOG_PORT } from "../transport/ip/endpoint.js";
import { checkAllowedSenders } from "../transport/listen/allowed-senders.js";
import { StreamListener } from "../transport/listen/stream-listener.js";
import {
  authMode,
  checkDriverChoice,
  checkTlsSettings,
  type DriverChoice,
  driverSettings,
  streamDriver,
  streamDriverParameters,
} from "../transport/tls/settings.js";
import {
  framingOf,
  framingParameters,
  inherit,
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
} satisfies p.Parameters;

function choiceOf(values: p.Values<typeof common>): DriverChoice {
  return {
    driver: values["streamDriver.name"],
    mode: values["streamDriver.mode"],
    authMode: values["streamDriver.authMode"],
    permittedPeers: values.permittedPeer,
  };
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
    ...common,
  },
  legacyStart: ["InputTCPServerRun"],
  needs: (values) => ({ ports: [values.port], files: [values.listenPortFileName] }),
  describe: (values) => describeListener(values.address, values.port),
  *check(own, module, { globals }) {
    const values = inherit(own, module);
    yield* checkAllowedSenders(globals, "TCP");
    yield* checkDriverChoice(choiceOf(values), "streamDriver.mode");
    yield* checkTlsSettings(driverSettings(choiceOf(values), values, globals), "server");
  },
  decode: (sample, own, module, context) => decodeSyslog(sample, inherit(own, module), context),
  sets: () => [],
  async create(own, module, context) {
    const values = inherit(own, module);
    const { globals, sanitizer, account } = context;
    const settings = driverSettings(choiceOf(values), values, globals);
    const tls = settings && new (await import("../transport/tls/acceptor.js")).TlsAcceptor(settings, account);
    const framing = { ...framingOf(values, globals), endsAtLineFeed: !values.disableLFDelimiter };
    const intake = new SyslogIntake(values, context);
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
        },
        inputName: values.name,
        list: "TCP",
        preservesCase: values.preserveCase ?? true,
        maxSessions: values.maxSessions || (tls && DEFAULT_MAX_TLS_SESSIONS),
        neverWaits: values.flowControl === false,
        tls,
        maxFrameBytes: framing.maxBytes,
        protocol: syslogProtocol({ framing, intake, sanitizer, joining: undefined }),
        stopped: () => intake.stop(),
      },
      context,
    );
  },
});
