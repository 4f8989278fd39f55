import { asBytes, decodeUtf8 } from "../../message/bytes.js";
import { defineInput } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { RFC3195_PORT } from "../../transport/beep/control.js";
import { describeListener, port } from "../../transport/ip/endpoint.js";
import { checkAllowedSenders } from "../../transport/listen/allowed-senders.js";
import { StreamListener } from "../../transport/listen/stream-listener.js";
import { framingOf, framingParameters, sessionOptionsOf, sessionParameters } from "../shared/stream-parameters.js";
import { intakeParameters, SyslogIntake } from "../shared/syslog-intake.js";
import { decodeSyslog } from "../shared/syslog-sample.js";
import { BeepSession, type BeepSessionOptions } from "./session.js";

export default defineInput({
  name: "im3195",
  help: "Receives the RAW profile of RFC 3195. Prefer RELP wherever the sender has it.",
  moduleParameters: {
    port: port({
      legacy: "Input3195ListenPort",
      aliases: ["input3195ListenPort"],
      help: `A port to listen on, at all addresses. With neither this nor an input(), it is ${RFC3195_PORT}.`,
    }),
  },
  parameters: {
    port: port({ default: RFC3195_PORT, help: "The port; 0 for any that is free." }),
    address: p.text({ help: "The address or name to listen on; all if unset." }),
    listenPortFileName: p.text({ help: "A file that gets the port number." }),
    name: p.bytes({ default: asBytes("im3195"), help: "The `inputname`." }),
    ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
    ...intakeParameters,
    ...sessionParameters(),
  },
  implicitInput: (module, hasOthers) =>
    module.port === undefined && hasOthers ? undefined : { port: module.port ?? RFC3195_PORT },
  needs: (values) => ({ ports: [values.port], files: [values.listenPortFileName] }),
  describe: (values) => describeListener(values.address, values.port),
  check: (_values, _module, { globals }) => checkAllowedSenders(globals, "TCP"),
  decode: (sample, values, _module, context) => decodeSyslog(sample, values, context),
  create(values, _module, context) {
    const { account, globals } = context;
    const intake = new SyslogIntake(values, context);
    const options: BeepSessionOptions = {
      maxMessageBytes: framingOf(p.defaultsOf(framingParameters("")), globals).maxBytes,
      intake,
      refused(peer, reason) {
        account.count("requests.refused");
        account.notice("request", `refused a request from ${peer}: ${reason}`);
      },
    };
    account.statsName = `${decodeUtf8(values.name)}(${values.port})`;
    return new StreamListener(
      {
        ...sessionOptionsOf(values),
        address: { host: values.address, port: values.port, portFile: values.listenPortFileName },
        inputName: values.name,
        list: "TCP",
        preservesCase: true,
        // `acknowledges` stays unset: devices seldom send a message again, so a stop must read all that they have sent.
        maxFrameBytes: options.maxMessageBytes,
        protocol: {
          name: "beep",
          create: (connection) => new BeepSession(connection, options),
          renew(session: BeepSession) {
            session.options = options;
          },
        },
        stopped: () => intake.stop(),
      },
      context,
    );
  },
});
