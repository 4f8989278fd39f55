import { defineOutput } from "../../module/declaration.js";
import * as p from "../../module/parameters.js";
import {
  checkGssLibrary,
  DEFAULT_SERVICE,
  DEFAULT_TOKEN_SECONDS,
  serviceName,
} from "../../transport/gss/parameters.js";
import { checkHosts, formatEndpoint, port, SYSLOG_PORT } from "../../transport/ip/endpoint.js";
import { keepAliveOf, keepAliveParameters } from "../../transport/ip/keep-alive.js";
import { frameWriter, withCompression } from "../forwarding/frames.js";
import { legacyTarget } from "../forwarding/legacy-target.js";
import { GssOutput } from "./output.js";

const LINE_FEED = 10;
/** Where MIT Kerberos keeps tickets unless it is told otherwise. */
const TICKET_FOLDER = "/tmp";

const mode = p.choice("encryption", "integrity");

export default defineOutput({
  name: "omgssapi",
  help: "Forwards syslog over TCP, authenticated and encrypted with Kerberos.",
  moduleParameters: {
    gssForwardServiceName: serviceName({
      default: DEFAULT_SERVICE,
      legacy: "GSSForwardServiceName",
      help: "The service on each target's host, or a whole principal.",
    }),
    gssMode: mode({
      default: "encryption",
      legacy: "GSSMode",
      help: "With integrity, messages cannot be changed on their way, but can be read.",
    }),
    gssTokenIOTimeout: p.integer({
      default: DEFAULT_TOKEN_SECONDS,
      legacy: "GSSTokenIOTimeout",
      help: "Seconds to wait for each token of the handshake; 0 for no limit.",
    }),
    template: p.template({
      default: "RSYSLOG_TraditionalForwardFormat",
      aliases: ["actionGssForwardDefaultTemplate"],
      help: "The template of the actions that name none.",
    }),
  },
  parameters: {
    target: p.text({ required: true, help: "The host to send to, by the name that its principal has." }),
    port: port({ default: SYSLOG_PORT, help: "The port or service name." }),
    template: p.template({ legacy: "ActionGSSForwardDefaultTemplate", help: "The format of a message." }),
    gssForwardServiceName: serviceName({ help: "Replaces that of the module." }),
    gssMode: mode({ help: "Replaces that of the module." }),
    byteOrder: p.choice(
      "auto",
      "big-endian",
      "little-endian",
    )({
      default: "auto",
      help: "That of the tokens' lengths: big-endian for rsyslog 8.2608, little-endian for 8.2302. auto tries both.",
    }),
    tcp_framing: p.choice(
      "traditional",
      "octet-counted",
    )({ default: "traditional", help: "Whether a message ends in a line feed or starts with its length." }),
    zipLevel: p.integer({ default: 0, max: 9, help: "The zlib level for each message that gains by it; 0 for none." }),
    "conn.timeout": p.integer({ default: 10, help: "Seconds to wait for a connection." }),
    ...keepAliveParameters(),
  },
  // Here, z may stand without a level.
  legacyAction: (text) => legacyTarget(text.replace(/(?<=^\((?:[^)]*,)?)z(?=[,)])/, "z9")),
  needs: () => ({ network: true, folders: [TICKET_FOLDER] }),
  describe: (values) => formatEndpoint({ host: values.target, port: values.port }),
  templates: (values, module) => ({ template: values.template ?? module.template }),
  *check({ target }) {
    if (target === "") yield { parameter: "target", message: "the target must not be empty" };
    yield* checkHosts([target]);
    yield* checkGssLibrary();
  },
  async create(values, module, context) {
    const { target, zipLevel, gssForwardServiceName: service = module.gssForwardServiceName } = values;
    const { render } = context.template(values.template ?? module.template);
    const countsOctets = values.tcp_framing === "octet-counted";
    const options = {
      service: /[/@]/.test(service) ? service : `${service}@${target}`,
      encrypts: (values.gssMode ?? module.gssMode) === "encryption",
      tokenSeconds: module.gssTokenIOTimeout,
      order: values.byteOrder,
      connectSeconds: values["conn.timeout"],
      keepAlive: keepAliveOf(values),
      render: zipLevel > 0 ? await withCompression(render, zipLevel) : render,
      frame: frameWriter({ countsOctets, delimiter: LINE_FEED, compresses: zipLevel > 0 }),
    };
    return new GssOutput({ host: target, port: values.port || SYSLOG_PORT }, options, context);
  },
});
