import { throughput } from "../throughput.js";

const targets = Array.from({ length: 200 }, (_, jail) => `@DIR@/jail${jail}`);
const config = `
module(load="imuxsock" sysSock.use="off")
${targets.map((socket, jail) => `input(type="imuxsock" socket="${socket}" hostName="jail${jail}")`).join("\n")}
template(name="path" type="string" string="@DIR@/out/all-%hostname%")
action(type="omfile" dynaFile="path" dynaFileCacheSize="256")
`;

export default {
  help: "200 sockets, each with a file of its own",
  measure: (run) => throughput(run, { config, messages: 500_000, transport: "unix", targets }),
};
