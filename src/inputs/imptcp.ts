import { asBytes, decodeUtf8 } from "../message/bytes.js";
import { defineInput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { describeListener, port, statsNameOf } from "../transport/ip/endpoint.js";
import { checkAllowedSenders } from "../transport/listen/allowed-senders.js";
import { StreamListener } from "../transport/listen/stream-listener.js";
import type { TcpAddress, UnixAddress } from "../transport/listen/stream-server.js";
import { checkJoining, joiningOf, joiningParameters } from "./shared/joining.js";
import { framingOf, framingParameters, sessionOptionsOf, sessionParameters } from "./shared/stream-parameters.js";
import { intakeParameters, SyslogIntake } from "./shared/syslog-intake.js";
import { decodeSyslog } from "./shared/syslog-sample.js";
import { syslogProtocol } from "./shared/syslog-session.js";

const ONE_THREAD = "One thread reads all connections.";

const parameters = {
  port: port({ legacy: "InputPTCPServerRun", help: "The port; 0 for any that is free." }),
  address: p.text({ legacy: "InputPTCPServerListenIP", help: "The address or name to listen on; all if unset." }),
  listenPortFileName: p.text({ help: "A file that gets the port number." }),
  socketBacklog: p.integer({ min: 1, help: "The connections that may wait to be accepted." }),
  path: p.text({ help: "A unix stream socket to listen on, instead of a port." }),
  unlink: p.flag({ default: false, help: "Replaces that socket even if another process listens on it." }),
  fileOwner: p.user({ aliases: ["fileOwnerNum"], help: "The socket's owner." }),
  fileGroup: p.group({ aliases: ["fileGroupNum"], help: "The socket's group." }),
  fileCreateMode: p.mode({ default: 0o644, help: "The socket's mode." }),
  failOnChOwnFailure: p.flag({
    default: true,
    aliases: ["failOnPermsFailure"],
    help: "Does not listen if the owner or mode cannot be set.",
  }),
  name: p.bytes({ default: asBytes("imptcp"), legacy: "InputPTCPServerInputName", help: "The `inputname`." }),
  ruleset: p.ruleset({ legacy: "InputPTCPServerBindRuleset", help: "The ruleset that gets the messages." }),
  flowControl: p.flag({ default: true, help: "Stops reading while a queue is full, instead of letting it drop." }),
  "compression.mode": p.choice(
    "none",
    "stream:always",
    "stream:auto",
  )({ default: "none", help: "Whether each connection is one zlib stream. With auto, its first bytes decide." }),
  ...joiningParameters,
  ...intakeParameters,
  ...sessionParameters("InputPTCPServer"),
  ...framingParameters("InputPTCPServer"),
} satisfies p.Parameters;

type Values = p.Values<typeof parameters>;

function addressOf(values: Values): TcpAddress | UnixAddress {
  const { path, socketBacklog: backlog } = values;
  if (path === undefined) {
    return { host: values.address, port: values.port ?? 0, portFile: values.listenPortFileName, backlog };
  }
  const { fileCreateMode: mode, fileOwner: uid, fileGroup: gid } = values;
  return { path, mode, uid, gid, strictPermissions: values.failOnChOwnFailure, replacesLive: values.unlink, backlog };
}

export default defineInput({
  name: "imptcp",
  help: "Receives syslog over plain TCP or a unix stream socket.",
  moduleParameters: {
    maxSessions: parameters.maxSessions,
    threads: p.noEffect(ONE_THREAD, "InputPTCPServerHelperThreads"),
    processOnPoller: p.noEffect(ONE_THREAD),
  },
  parameters,
  legacyStart: ["InputPTCPServerRun"],
  needs: (values) => ({ ports: [values.port], files: [values.listenPortFileName, values.path] }),
  describe: (values) => values.path ?? describeListener(values.address, values.port ?? 0),
  *check(values, _module, { globals }) {
    if ((values.port === undefined) === (values.path === undefined)) {
      yield { message: "imptcp needs either a port or a path" };
    }
    yield* checkAllowedSenders(globals, "TCP");
    yield* checkJoining(values);
  },
  decode: (sample, values, _module, context) =>
    decodeSyslog(
      values.path === undefined ? sample : { ...sample, address: undefined, name: decodeUtf8(context.hostname) },
      values,
      context,
    ),
  sets: () => [],
  async create(own, { maxSessions }, context) {
    const values = p.inherit(own, { maxSessions });
    const { globals, sanitizer, account } = context;
    const base = framingOf(values, globals);
    const framing = {
      ...base,
      octetCounting: values["framing.delimiter.regex"] === undefined ? base.octetCounting : "off",
      discardsExcess: values.discardTruncatedMsg ? "always" : "counted",
    } as const;
    const intake = new SyslogIntake(values, context);
    const syslog = syslogProtocol({ framing, intake, sanitizer, joining: joiningOf(values) });
    const zlib = values["compression.mode"] === "none" ? undefined : await import("../transport/listen/inflating.js");
    const format = values["compression.mode"] === "stream:auto" ? "zlib or plain" : "zlib";
    if (values.port !== undefined)
      account.statsName = statsNameOf(decodeUtf8(values.name), values.address, values.port);
    return new StreamListener(
      {
        ...sessionOptionsOf(values),
        address: addressOf(values),
        inputName: values.name,
        list: values.path === undefined ? "TCP" : undefined,
        preservesCase: true,
        neverWaits: !values.flowControl,
        maxFrameBytes: framing.maxBytes,
        maxReadBytes: zlib?.MAX_PACKED_READ_BYTES,
        protocol: zlib ? zlib.inflating(syslog, { format, account }) : syslog,
        stopped: () => intake.stop(),
      },
      context,
    );
  },
});
