import { FORWARD, forwardingThroughput } from "../forwarding.js";

const config = `
global(workDirectory="@DIR@")
module(load="imptcp")
input(type="imptcp" address="127.0.0.1" port="10514")
action(${FORWARD}
       queue.type="Disk" queue.filename="spool" queue.size="5000000" queue.dequeueBatchSize="1024" queue.maxFileSize="16m")
`;

export default {
  help: "TCP into a disk queue while the target reads nothing, and then out of it",
  measure: (run) => forwardingThroughput(run, { config, messages: 1_000_000, outage: true }),
};
