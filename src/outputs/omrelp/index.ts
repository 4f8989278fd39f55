import { asBytes } from "../../message/bytes.js";
import { defineOutput } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import { checkHosts, formatEndpoint, port, SYSLOG_PORT, splitEndpoint } from "../../transport/ip/endpoint.js";
import { keepAliveOf, keepAliveParameters } from "../../transport/ip/keep-alive.js";
import { checkRelpTls, relpTlsParameters, relpTlsSettings, tlsLibrary } from "../../transport/relp/tls-parameters.js";
import { warnOfWeakTransport } from "../../transport/tls/settings.js";
import { RelpOutput } from "./output.js";

const DEFAULT_WINDOW_SIZE = 128;

export default defineOutput({
  name: "omrelp",
  help: "Forwards over RELP, and keeps each message until the server has acknowledged it.",
  moduleParameters: { "tls.tlsLib": tlsLibrary },
  parameters: {
    target: p.text({ required: true, help: "The host to send to." }),
    port: port({ default: SYSLOG_PORT, help: "The port or service name." }),
    template: p.template({ default: "RSYSLOG_ForwardFormat", help: "The format of a message." }),
    timeout: p.integer({ default: 90, help: "Seconds to wait for an acknowledgement before reconnecting." }),
    "conn.timeout": p.integer({ default: 10, help: "Seconds to wait for a connection, and for its TLS handshake." }),
    windowSize: p.integer({
      default: 0,
      max: 1_000_000,
      help: `The messages that may be unacknowledged; 0 for ${DEFAULT_WINDOW_SIZE}.`,
    }),
    rebindInterval: p.integer({ default: 0, help: "Opens a new connection after this many messages; 0 for never." }),
    localClientIp: p.text({ help: "The local address to send from." }),
    ...keepAliveParameters(),
    ...relpTlsParameters,
    "tls.permanentFailureDisablesAction": p.noEffect(
      "A server that is not trusted is tried again, and the messages wait.",
    ),
  },
  legacyAction(text) {
    const { host, port: service = String(SYSLOG_PORT) } = splitEndpoint(text);
    return { target: asBytes(host), port: asBytes(service) };
  },
  needs: () => ({ network: true }),
  describe: (values) => formatEndpoint({ host: values.target, port: values.port }),
  templates: (values) => ({ template: values.template }),
  *check(values, _module, { globals }) {
    yield* checkHosts([values.target]);
    yield* checkRelpTls(values, "client");
    yield* warnOfWeakTransport(relpTlsSettings(values), globals);
  },
  async create(values, _module, context) {
    const { account, globals } = context;
    const settings = relpTlsSettings(values);
    const options = {
      globals,
      tls: settings && new (await import("../../transport/tls/connector.js")).TlsConnector(settings, account),
      timeoutSeconds: values["conn.timeout"],
      localAddress: values.localClientIp,
      keepAlive: keepAliveOf(values),
      windowSize: values.windowSize || DEFAULT_WINDOW_SIZE,
      replyTimeoutSeconds: values.timeout,
      rebindMessages: values.rebindInterval || Number.POSITIVE_INFINITY,
      render: context.template(values.template).render,
    };
    return new RelpOutput({ host: values.target, port: values.port || SYSLOG_PORT }, options, account);
  },
});
