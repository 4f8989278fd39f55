import { asBytes, type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { defineInput } from "../../module/declaration.js";
import type { InputContext } from "../../module/input.js";
import * as p from "../../module/parameters.js";
import {
  checkGssLibrary,
  DEFAULT_SERVICE,
  DEFAULT_TOKEN_SECONDS,
  serviceName,
} from "../../transport/gss/parameters.js";
import { describeListener, port, SYSLOG_PORT } from "../../transport/ip/endpoint.js";
import { checkAllowedSenders } from "../../transport/listen/allowed-senders.js";
import { Senders } from "../../transport/listen/senders.js";
import {
  framingOf,
  framingParameters,
  sessionOptionsOf,
  sessionParameters,
  withoutLegacy,
} from "../shared/stream-parameters.js";
import { intakeParameters, SyslogIntake } from "../shared/syslog-intake.js";
import { decodeSyslog } from "../shared/syslog-sample.js";
import { syslogProtocol } from "../shared/syslog-session.js";
import { GssListener } from "./listener.js";
import { GssSession, type GssSessionOptions } from "./session.js";

/** rsyslog puts each message in one token, and its limit on messages may be higher than ours. */
const TOKEN_EXCESS_BYTES = 2 ** 20;
/** Where MIT Kerberos keeps its replay cache. */
const REPLAY_FOLDER = "/var/tmp";

/** rsyslog's manual names each parameter after its directive, and writes some of their values in quotes. */
const directive = (name: string): Pick<p.Traits, "legacy" | "aliases"> => ({
  legacy: { name, convert: (text) => asBytes(text.replace(/^"(.*)"$/, "$1")) },
  aliases: [name],
});
const session = sessionParameters();

/** module() and the directives set these for all inputs, wherever they stand, and input() for one. */
const common = {
  serviceName: serviceName({
    ...directive("InputGSSServerServiceName"),
    help: `The service whose keys in the keytab are used, or one principal. If unset, ${DEFAULT_SERVICE}.`,
  }),
  permitPlainTcp: p.flag({
    ...directive("InputGSSServerPermitPlainTCP"),
    help: "Also takes plain syslog on the port, from senders that are not authenticated.",
  }),
  tokenIOTimeout: p.integer({
    ...directive("InputGSSServerTokenIOTimeout"),
    help: `Seconds that a sender may take over one token; ${DEFAULT_TOKEN_SECONDS} if unset, and 0 for no limit.`,
  }),
  listenPortFileName: p.text({ ...directive("InputGSSListenPortFileName"), help: "A file that gets the port number." }),
  ...session,
  maxSessions: { ...session.maxSessions, ...directive("InputGSSServerMaxSessions") },
  keepAlive: { ...session.keepAlive, ...directive("InputGSSServerKeepAlive") },
} satisfies p.Parameters;

function senderCheck(inputName: Bytes, context: InputContext): GssSessionOptions["refusalOf"] {
  const load = async (list: "GSS" | "TCP"): Promise<Senders> => {
    const senders = new Senders({ inputName, list, preservesCase: true }, context);
    await senders.load();
    return senders;
  };
  const lists: { GSS?: Promise<Senders>; TCP?: Promise<Senders> } = {};
  return async (address, list) => {
    lists[list] ??= load(list);
    const sender = (await lists[list]).identify(address);
    await sender.wait;
    sender.update();
    return sender.refusal;
  };
}

export default defineInput({
  name: "imgssapi",
  help: "Receives syslog over TCP from senders that authenticate with Kerberos.",
  moduleParameters: common,
  parameters: {
    port: port({
      required: true,
      ...directive("InputGSSServerRun"),
      help: "The port; with listenPortFileName, 0 for any.",
    }),
    address: p.text({ help: "The address or name to listen on; all if unset." }),
    name: p.bytes({ default: asBytes("imgssapi"), help: "The `inputname`." }),
    ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
    ...intakeParameters,
    ...withoutLegacy(common),
  },
  legacyStart: ["InputGSSServerRun"],
  needs: (own, module) => ({
    ports: [own.port],
    files: [p.inherit(own, module).listenPortFileName],
    folders: [REPLAY_FOLDER],
  }),
  describe: (values) => describeListener(values.address, values.port),
  *check(own, module, { globals }) {
    yield* checkGssLibrary();
    yield* checkAllowedSenders(globals, "GSS");
    if (p.inherit(own, module).permitPlainTcp) yield* checkAllowedSenders(globals, "TCP");
  },
  decode: (sample, values, _module, context) => decodeSyslog(sample, values, context),
  sets: () => [],
  create(own, module, context) {
    const values = p.inherit(own, module);
    const { globals, sanitizer, account } = context;
    const { serviceName: service = DEFAULT_SERVICE, permitPlainTcp = false, listenPortFileName: portFile } = values;
    const framing = framingOf(p.defaultsOf(framingParameters("")), globals);
    const intake = new SyslogIntake(values, context);
    const syslog = syslogProtocol({ framing, intake, sanitizer, joining: undefined });
    const options: GssSessionOptions = {
      service,
      maxTokenBytes: framing.maxBytes + TOKEN_EXCESS_BYTES,
      tokenSeconds: values.tokenIOTimeout ?? DEFAULT_TOKEN_SECONDS,
      permitsPlain: permitPlainTcp,
      refusalOf: permitPlainTcp ? senderCheck(values.name, context) : async () => undefined,
    };
    account.statsName = `${decodeUtf8(values.name)}(${values.port})`;
    return new GssListener(
      service,
      {
        ...sessionOptionsOf(values),
        address: { host: values.address, port: values.port || (portFile === undefined ? SYSLOG_PORT : 0), portFile },
        inputName: values.name,
        list: permitPlainTcp ? undefined : "GSS",
        preservesCase: true,
        maxFrameBytes: options.maxTokenBytes,
        protocol: {
          // Connections end at a reload that changes who may send.
          name: JSON.stringify(["gss", service, permitPlainTcp && globals.allowedSenders]),
          create: (connection) => new GssSession(connection, syslog.create(connection), options),
          renew(session: GssSession) {
            session.options = options;
            syslog.renew(session.inner);
          },
        },
        stopped: () => intake.stop(),
      },
      context,
    );
  },
});
