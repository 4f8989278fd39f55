import type { Message } from "../message/message.js";
import { defineOutput } from "../module/declaration.js";
import { failedFrom } from "../module/output.js";
import * as p from "../module/parameters.js";
import { targetError } from "../transport/dial/dial.js";
import { checkHosts, formatEndpoint, port, SYSLOG_PORT } from "../transport/ip/endpoint.js";
import { MIN_MTU } from "../transport/ip/udp-packets.js";
import { SpoofedSources } from "./forwarding/spoofed-sources.js";
import { checkSpoofing, USUAL_MTU } from "./forwarding/spoofing-check.js";
import { SpoofingSender } from "./forwarding/spoofing-sender.js";
import { UdpLink } from "./forwarding/udp-link.js";

const BATCH_SIZE = 1024;
const MAX_16_BITS = 65_535;

export default defineOutput({
  name: "omudpspoof",
  help: "Forwards syslog over UDP with another source address, by default that of the first sender.",
  moduleParameters: {
    template: p.template({
      default: "RSYSLOG_TraditionalForwardFormat",
      help: "The template of the actions that name none.",
    }),
  },
  parameters: {
    target: p.text({ required: true, legacy: "ActionOMUDPSpoofTargetHost", help: "The host to send to, over IPv4." }),
    port: port({ default: SYSLOG_PORT, legacy: "ActionOMUDPSpoofTargetPort", help: "The port or service name." }),
    template: p.template({ legacy: "ActionOMUDPSpoofDefaultTemplate", help: "The format of a message." }),
    sourceTemplate: p.template({
      default: "RSYSLOG_omudpspoofDfltSourceTpl",
      // The second is how the manual of rsyslog 8.2302 spells it.
      legacy: ["ActionOMUDPSpoofSourceNameTemplate", "ActionOMOMUDPSpoofSourceNameTemplate"],
      help: "Gives the source: an IPv4 address or a host name. The default gives `fromhost-ip`.",
    }),
    "sourcePort.start": p.integer({
      default: 32_000,
      max: MAX_16_BITS,
      legacy: "ActionOMUDPSpoofSourcePortStart",
      help: "The first of the source ports, which take turns.",
    }),
    "sourcePort.end": p.integer({
      default: 42_000,
      max: MAX_16_BITS,
      legacy: "ActionOMUDPSpoofSourcePortEnd",
      help: "The last of them.",
    }),
    mtu: p.integer({
      default: USUAL_MTU,
      min: MIN_MTU,
      max: MAX_16_BITS,
      help: "The largest IP packet. A longer message goes in fragments.",
    }),
  },
  legacyAction(text) {
    if (text !== "") throw new p.ValueError("the target is named by $ActionOMUDPSpoofTargetHost, above this line");
    return {};
  },
  needs: () => ({ network: true, capabilities: ["CAP_NET_RAW"] }),
  describe: (values) => formatEndpoint({ host: values.target, port: values.port }),
  templates: (values, module) => ({ template: values.template ?? module.template, source: values.sourceTemplate }),
  *check({ target, "sourcePort.start": start, "sourcePort.end": end }) {
    if (target === "") yield { parameter: "target", message: "the target must not be empty" };
    if (start > end) yield { parameter: "sourcePort.start", message: `${start} is above sourcePort.end, ${end}` };
    yield* checkHosts([target]);
    yield* checkSpoofing([target]);
  },
  create(values, module, context) {
    const { render } = context.template(values.template ?? module.template);
    const source = context.template(values.sourceTemplate);
    const sources = new SpoofedSources(context.account);
    const sender = new SpoofingSender(
      {
        placement: {},
        sendBufferBytes: undefined,
        mtu: values.mtu,
        firstPort: values["sourcePort.start"],
        lastPort: values["sourcePort.end"],
        changesPortForEach: true,
      },
      context,
    );
    const endpoint = { host: values.target, port: values.port || SYSLOG_PORT };
    const link = new UdpLink(endpoint, { rebindMessages: 0, delayMs: 0, toAllAddresses: false }, sender, context);
    return {
      batchSize: BATCH_SIZE,
      maxBatchSize: BATCH_SIZE,
      async deliver(batch, signal, progress) {
        const addresses = await sources.addressesOf(batch.map((message) => source.render(message)));
        const records = {
          length: batch.length,
          at: (index: number) => render(batch[index] as Message),
          sourceAt: (index: number) => addresses[index],
        };
        const shortfall = await link.send(records, { signal, progress, hasAlternative: false });
        return shortfall ? failedFrom(shortfall.sent, batch, targetError(endpoint, shortfall.cause)) : {};
      },
      close: () => link.close(),
    };
  },
});
