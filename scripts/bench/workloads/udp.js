import { throughput } from "../throughput.js";

const config = `
module(load="imudp")
input(type="imudp" address="127.0.0.1" port="10514" rcvbufSize="4m")
action(type="omfile" file="@DIR@/out/all")
`;

export default {
  help: "One UDP sender at full speed",
  measure: (run) => throughput(run, { config, messages: 1_000_000, transport: "udp", targets: [10514], lossy: true }),
};
