import type { Template } from "../module/context.js";
import { defineOutput } from "../module/declaration.js";
import type { Output } from "../module/output.js";
import * as p from "../module/parameters.js";
import { MAX_SOCKET_PATH_BYTES } from "../system/sockets.js";
import { type UnixClient, UnixDialer } from "../system/unix-client.js";
import { sendDatagrams } from "./shared/send-datagrams.js";

const DEFAULT_TEMPLATE = "RSYSLOG_TraditionalForwardFormat";

/** For the types of socket that have connections. One lasts until it fails. */
function connectedOutput(dialer: UnixDialer, address: string, render: Template["render"]): Output {
  let client: UnixClient | undefined;
  const close = (): void => {
    client?.close();
    client = undefined;
  };
  const connect = async (): Promise<UnixClient> => {
    client ??= await dialer.connect();
    return { ...client, close: () => undefined };
  };
  return {
    async deliver(batch, signal) {
      const outcome = await sendDatagrams({ connect }, address, batch, render, signal);
      if (outcome.retry) close();
      return outcome;
    },
    close,
  };
}

/** module() sets these for all actions, and action() for one. */
const common = {
  socketName: p.text({ aliases: ["socket"], help: "The socket's path, or its abstract name. It is required." }),
  abstract: p.flag({ help: "Takes socketName as a name in the abstract namespace. Off if unset." }),
  socketType: p.choice(
    "DGRAM",
    "STREAM",
    "SEQPACKET",
  )({
    help: "DGRAM if unset. On a STREAM, only the template sets messages apart.",
  }),
  networkNamespace: p.text({ help: "The namespace in /var/run/netns that has the abstract name." }),
  template: p.template({ help: `The format of a message; ${DEFAULT_TEMPLATE} if unset.` }),
} satisfies p.Parameters;

type Values = p.Values<typeof common>;

/** The name, its kind and its type belong together, so an action with a name of its own takes none from module(). */
function settingsOf(values: Values, module: Values): Values {
  const { networkNamespace, template } = module;
  return p.inherit(values, values.socketName === undefined ? module : { networkNamespace, template });
}

function addressOf({ socketName = "", abstract }: Values): string {
  return abstract ? `@${socketName}` : socketName;
}

export default defineOutput({
  name: "omuxsock",
  help: "Sends messages to a unix socket, each as one datagram unless socketType says otherwise.",
  moduleParameters: common,
  parameters: {
    ...common,
    socketName: { ...common.socketName, legacy: "OMUxSockSocket" },
    template: { ...common.template, legacy: "OMUxSockDefaultTemplate" },
  },
  *check(own, module) {
    const values = settingsOf(own, module);
    if (values.socketName === undefined) {
      yield { message: 'omuxsock needs the parameter "socketName"' };
    } else if (values.socketName === "" || Buffer.byteLength(addressOf(values)) > MAX_SOCKET_PATH_BYTES) {
      yield { parameter: "socketName", message: `the path of a socket has 1 to ${MAX_SOCKET_PATH_BYTES} bytes` };
    }
  },
  needs(own, module) {
    const { abstract, networkNamespace } = settingsOf(own, module);
    // A sandbox without the network has abstract names of its own.
    return { network: abstract, capabilities: [Boolean(networkNamespace) && "CAP_SYS_ADMIN"] };
  },
  describe: (own, module) => addressOf(settingsOf(own, module)),
  templates: (own, module) => ({ template: settingsOf(own, module).template ?? DEFAULT_TEMPLATE }),
  legacyAction(target) {
    if (target !== "") throw new p.ValueError("the socket is named by $OMUxSockSocket, above this line");
    return {};
  },
  create(own, module, context) {
    const values = settingsOf(own, module);
    const { socketType = "DGRAM", networkNamespace, template = DEFAULT_TEMPLATE } = values;
    const address = addressOf(values);
    const dialer = new UnixDialer(address, socketType, networkNamespace || undefined);
    const { render } = context.template(template);
    if (socketType !== "DGRAM") return connectedOutput(dialer, address, render);
    return {
      deliver: (batch, signal) => sendDatagrams(dialer, address, batch, render, signal),
      close: () => undefined,
    };
  },
});
