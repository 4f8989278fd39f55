import { throughput } from "../throughput.js";

const config = `
global(workDirectory="@DIR@")
module(load="imuxsock" sysSock.name="@DIR@/log")
action(type="omfile" file="@DIR@/out/all" queue.type="Disk" queue.filename="spool"
       queue.size="5000000" queue.dequeueBatchSize="1024" queue.maxFileSize="16m")
`;

export default {
  help: "One sender on the system socket, through a disk queue into one file",
  measure: (run) => throughput(run, { config, messages: 500_000, transport: "unix", targets: ["@DIR@/log"] }),
};
