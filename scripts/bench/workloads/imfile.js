import { linkSync } from "node:fs";
import { throughput } from "../throughput.js";

const config = `
global(workDirectory="@DIR@")
module(load="imfile")
input(type="imfile" file="@DIR@/app.log" tag="app:")
main_queue(queue.size="200000" queue.dequeueBatchSize="4096")
action(type="omfile" file="@DIR@/out/all" ioBufferSize="256k")
`;

export default {
  help: "A large file that appears at once, read into another",
  measure: (run) =>
    throughput(run, { config, messages: 2_000_000, send: (path) => linkSync(path, `${run.dir}/app.log`) }),
};
