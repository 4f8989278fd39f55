import { FORWARD, forwardingThroughput } from "../forwarding.js";
import { TCP_INPUT } from "./tcp.js";

/** The long enqueue timeout keeps rsyslog from dropping messages while its queue is full. */
const config = `${TCP_INPUT}
action(${FORWARD}
       queue.type="LinkedList" queue.size="100000" queue.dequeueBatchSize="4096" queue.timeoutEnqueue="60000")
`;

export default {
  help: "Four TCP connections in, through a memory queue, and one out",
  measure: (run) => forwardingThroughput(run, { config, messages: 3_000_000 }),
};
