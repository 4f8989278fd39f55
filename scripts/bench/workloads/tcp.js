import { throughput } from "../throughput.js";

/** With the queue and buffer sizes at which rsyslog is fastest. */
export const TCP_INPUT = `
module(load="imptcp")
input(type="imptcp" address="127.0.0.1" port="10514")
main_queue(queue.size="200000" queue.dequeueBatchSize="4096")
`;
export const CONNECTIONS = { transport: "tcp", targets: [10514, 10514, 10514, 10514] };

const config = `${TCP_INPUT}action(type="omfile" file="@DIR@/out/all" ioBufferSize="256k")\n`;

export default {
  help: "Four TCP connections into one file",
  measure: (run) => throughput(run, { config, messages: 3_000_000, ...CONNECTIONS }),
};
