import { defineOutput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { MAX_SOCKET_PATH_BYTES } from "../system/sockets.js";
import { UnixDialer } from "../system/unix-client.js";
import { sendDatagrams } from "./shared/send-datagrams.js";

export default defineOutput({
  name: "omuxsock",
  help: "Sends each message as one datagram to a unix socket.",
  parameters: {
    socketName: p.text({ required: true, aliases: ["socket"], legacy: "OMUxSockSocket", help: "The socket's path." }),
    template: p.template({
      default: "RSYSLOG_TraditionalForwardFormat",
      legacy: "OMUxSockDefaultTemplate",
      help: "The format of a datagram.",
    }),
  },
  *check({ socketName }) {
    if (socketName === "" || Buffer.byteLength(socketName) > MAX_SOCKET_PATH_BYTES) {
      yield { parameter: "socketName", message: `the path of a socket has 1 to ${MAX_SOCKET_PATH_BYTES} bytes` };
    }
  },
  needs: () => ({}),
  describe: ({ socketName }) => socketName,
  templates: ({ template }) => ({ template }),
  legacyAction(target) {
    if (target !== "") throw new p.ValueError("the socket is named by $OMUxSockSocket, above this line");
    return {};
  },
  create({ socketName, template }, _, context) {
    const dialer = new UnixDialer(socketName);
    const { render } = context.template(template);
    return {
      deliver: (batch, signal) => sendDatagrams(dialer, socketName, batch, render, signal),
      close: () => undefined,
    };
  },
});
