import { asBytes, decodeUtf8 } from "../message/bytes.js";
import { defineInput } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import { describeListener, ports, SYSLOG_PORT, statsNameOf } from "../transport/ip/endpoint.js";
import { allowedSender, checkAllowedSenders } from "../transport/listen/allowed-senders.js";
import { type DatagramDecoder, DatagramListener } from "../transport/listen/datagram-listener.js";
import { intakeParameters, SyslogIntake } from "./shared/syslog-intake.js";
import { decodeSyslog } from "./shared/syslog-sample.js";

const FREE_BIND = ["never", "quietly", "with-warning"] as const;
const OWN_THREAD = "The addon's one reader thread empties the sockets, at normal priority.";

export default defineInput({
  name: "imudp",
  help: "Receives syslog over UDP.",
  moduleParameters: {
    preserveCase: p.flag({ default: false, help: "Keeps the letter case of the sender's name." }),
    allowedSender,
    timeRequery: p.noEffect("Each datagram gets the kernel's time of arrival.", "UDPServerTimeRequery"),
    batchSize: p.noEffect("Batches grow with the load."),
    threads: p.noEffect(OWN_THREAD),
    schedulingPolicy: p.noEffect(OWN_THREAD, "IMUDPSchedulingPolicy"),
    schedulingPriority: p.noEffect(OWN_THREAD, "IMUDPSchedulingPriority"),
  },
  parameters: {
    port: ports({ default: [SYSLOG_PORT], legacy: "UDPServerRun", help: "One port, or a list of them." }),
    address: p.text({ legacy: "UDPServerAddress", help: 'The address or name to listen on; all if unset or "*".' }),
    listenPortFileName: p.text({ help: "A file that gets the port number." }),
    allowedSender,
    device: p.text({ help: "Receives from this network interface or VRF only." }),
    ipFreeBind: p.integer({
      default: 2,
      max: 2,
      help: "If the host does not have the address: 0 waits for it, 1 binds anyway, 2 does so with a warning.",
    }),
    rcvbufSize: p.size({ max: 2 ** 30, help: "The kernel's receive buffer. If unset, 4m or what the system allows." }),
    name: p.bytes({ default: asBytes("imudp"), aliases: ["inputName"], help: "The `inputname`." }),
    "name.appendPort": p.flag({
      default: false,
      aliases: ["inputName.appendPort"],
      help: "Puts the port number after that name.",
    }),
    ruleset: p.ruleset({ legacy: "InputUDPServerBindRuleset", help: "The ruleset that gets the messages." }),
    ...intakeParameters,
  },
  legacyStart: ["UDPServerRun"],
  needs: ({ port, device, listenPortFileName }) => ({
    files: [listenPortFileName],
    ports: port,
    // CAP_NET_ADMIN allows a receive buffer above the system's limit.
    capabilities: ["CAP_NET_ADMIN", device !== undefined && "CAP_NET_RAW"],
  }),
  describe: (values) => describeListener(values.address, values.port.join(",")),
  *check({ port, listenPortFileName }, _module, { globals }) {
    yield* checkAllowedSenders(globals, "UDP");
    if (listenPortFileName !== undefined && port.length !== 1) {
      yield { parameter: "listenPortFileName", message: "listenPortFileName needs a single port" };
    }
  },
  decode(sample, values, { preserveCase }, context) {
    const name = values["name.appendPort"] ? asBytes(values.name + values.port[0]) : values.name;
    decodeSyslog(sample, { ...values, name, preserveCase }, context);
  },
  sets: () => [],
  create(values, module, context) {
    const intake = new SyslogIntake(values, context);
    const decoder: DatagramDecoder = {
      decode(text, origin, time, clean) {
        intake.begin(origin, time, clean);
        intake.frame(text, true);
      },
      take: () => intake.take(),
    };
    const listening = values.port.map((port) => ({
      host: values.address,
      port,
      device: values.device,
      freeBind: FREE_BIND[values.ipFreeBind],
      receiveBufferBytes: values.rcvbufSize,
      inputName: values["name.appendPort"] ? asBytes(values.name + port) : values.name,
      list: "UDP" as const,
      allowed: values.allowedSender ?? module.allowedSender,
      portFile: values.listenPortFileName,
      preservesCase: module.preserveCase,
    }));
    context.account.statsName = statsNameOf(decodeUtf8(values.name), values.address, values.port.join(","));
    return new DatagramListener({ ports: listening, decoder, stopped: () => intake.stop() }, context);
  },
});
