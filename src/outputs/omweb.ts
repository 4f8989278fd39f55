import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { describeListener, port } from "../transport/ip/endpoint.js";
import { isLoopback } from "../web/access/hosts.js";
import { users } from "../web/access/users.js";

const hostNames = p.listOf("list", (text) => {
  if (!/^[\w.-]+$/.test(text)) throw new p.ValueError("must hold host names, without a scheme, port or wildcard");
  return text;
});

export default defineOutput({
  name: "omweb",
  help: "Shows messages live in a browser, with a drawing of the pipeline.",
  parameters: {
    address: p.text({ default: "127.0.0.1", help: "The address to listen on. Any but loopback needs `users`." }),
    port: port({ default: 6688, help: "The port to listen on." }),
    users: users({
      default: [],
      secret: true,
      help: "Who may watch, each as name:password or name:hash (bcrypt or SHA-crypt).",
    }),
    allowedHosts: hostNames({ default: [], help: "Further names under which browsers may reach the view." }),
    history: p.integer({ default: 2000, max: 20_000, help: "How many recent messages a browser gets on opening." }),
    search: p.flag({
      default: false,
      help: "Lets browsers search all files that the config writes. It needs `users`.",
    }),
    template: p.template({ help: "The text of a row, in place of the message's own." }),
    tls: p.flag({ help: "Serves HTTPS. If unset, on when a certificate is given." }),
    "tls.myCert": p.text({ help: "The certificate to show, followed by its chain." }),
    "tls.myPrivKey": p.text({ help: "Its private key." }),
  },
  needs: (values) => ({ ports: [values.port], lowersPriority: values.search }),
  describe: (values) => describeListener(values.address, values.port),
  templates: ({ template }) => ({ template }),
  *check({ address, port, users, search, tls, "tls.myCert": cert, "tls.myPrivKey": key }) {
    if (port === 0) yield { parameter: "port", message: "the view needs a port other than 0" };
    if (tls === false && (cert ?? key) !== undefined) {
      yield { parameter: "tls", message: "a certificate or key is given, but tls is off" };
    } else if ((tls || (cert ?? key) !== undefined) && (cert === undefined || key === undefined)) {
      yield { message: "TLS needs both tls.myCert and tls.myPrivKey" };
    }
    if (search && users.length === 0) {
      yield { parameter: "search", message: 'the search shows all log files, so it needs users=["name:password"]' };
    }
    if (isLoopback(address)) return;
    if (users.length === 0) {
      yield { parameter: "address", message: 'an address other than loopback needs users=["name:password"]' };
    } else if (cert === undefined) {
      yield { severity: "warning", message: "without TLS, passwords and messages cross the network in the clear" };
    }
  },
  async create({ address, port, "tls.myCert": certFile, "tls.myPrivKey": keyFile, ...settings }, _, context) {
    const { openView } = await import("../web/view/output.js");
    return openView(address, port, { ...settings, certFile, keyFile }, context);
  },
});
