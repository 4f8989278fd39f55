import { asBytes, decodeUtf8 } from "../../message/bytes.js";
import { defineInput } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { describeListener, port } from "../../transport/ip/endpoint.js";
import { StreamListener } from "../../transport/listen/stream-listener.js";
import {
  accessList,
  checkRelpTls,
  relpTlsParameters,
  relpTlsSettings,
  tlsLibrary,
} from "../../transport/relp/tls-parameters.js";
import { warnOfWeakTransport } from "../../transport/tls/settings.js";
import { sessionOptionsOf, sessionParameters } from "../shared/stream-parameters.js";
import { intakeParameters, SyslogIntake } from "../shared/syslog-intake.js";
import { decodeSyslog } from "../shared/syslog-sample.js";
import { RelpSession } from "./session.js";

/** Even oversizeMode="accept" cuts a message here. */
const MAX_ACCEPTED_BYTES = 16 * 2 ** 20;
const MAX_DATA_SIZE = 2 ** 26;

export default defineInput({
  name: "imrelp",
  help: "Receives RELP, and acknowledges each message once it is written or queued.",
  moduleParameters: {
    ruleset: p.ruleset({ legacy: "InputRELPServerBindRuleset", help: "The ruleset of the inputs that name none." }),
    "tls.tlsLib": tlsLibrary,
  },
  parameters: {
    port: port({ required: true, legacy: "InputRELPServerRun", help: "The port; 0 for any that is free." }),
    address: p.text({ help: "The address or name to listen on; all if unset." }),
    listenPortFileName: p.text({ help: "A file that gets the port number." }),
    name: p.bytes({ default: asBytes("imrelp"), help: "The `inputname`." }),
    ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
    maxDataSize: p.size({ max: MAX_DATA_SIZE, help: "The longest frame to read; at least maxMessageSize." }),
    oversizeMode: p.choice(
      "truncate",
      "abort",
      "accept",
    )({ default: "truncate", help: "What happens to a longer frame. maxMessageSize applies afterwards." }),
    flowControl: p.noEffect("A RELP client is always slowed down while a queue is full."),
    ...intakeParameters,
    ...sessionParameters(),
    ...relpTlsParameters,
    "tls.acl": accessList({
      default: [],
      help: 'Lines such as "accept web*" and "reject *". The first that matches the common name decides.',
    }),
    "tls.dhBits": p.noEffect("The Diffie-Hellman group follows from the strength of the certificate."),
  },
  legacyStart: ["InputRELPServerRun"],
  needs: (values) => ({ ports: [values.port], files: [values.listenPortFileName] }),
  describe: (values) => describeListener(values.address, values.port),
  *check(values, _module, { globals }) {
    yield* checkRelpTls(values, "server");
    yield* warnOfWeakTransport(relpTlsSettings(values), globals);
    if (values.maxDataSize && values.maxDataSize < globals.maxMessageSize) {
      const message = `maxDataSize is below maxMessageSize, so ${globals.maxMessageSize} is used`;
      yield { severity: "warning", parameter: "maxDataSize", message };
    }
  },
  decode: (sample, values, _module, context) => decodeSyslog(sample, values, context),
  sets: () => [],
  async create(values, _module, context) {
    const settings = relpTlsSettings(values);
    const tls =
      settings && new (await import("../../transport/tls/acceptor.js")).TlsAcceptor(settings, context.account);
    const least = values.oversizeMode === "accept" ? MAX_ACCEPTED_BYTES : 0;
    const maxDataBytes = Math.max(values.maxDataSize ?? 0, context.globals.maxMessageSize, least);
    const intake = new SyslogIntake(values, context);
    const options = { maxDataBytes, abortsAtOversize: values.oversizeMode === "abort", intake, context };
    context.account.statsName = `${decodeUtf8(values.name)}(${values.port})`;
    return new StreamListener(
      {
        ...sessionOptionsOf(values),
        address: { host: values.address, port: values.port, portFile: values.listenPortFileName },
        inputName: values.name,
        list: undefined,
        preservesCase: true,
        acknowledges: true,
        tls,
        maxFrameBytes: maxDataBytes,
        stopped: () => intake.stop(),
        protocol: {
          name: "relp",
          create: (connection) => new RelpSession(connection, options),
          renew: (session: RelpSession) => session.renew(options),
        },
      },
      context,
    );
  },
});
