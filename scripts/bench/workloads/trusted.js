import { throughput } from "../throughput.js";

const config = `
module(load="imuxsock" sysSock.name="@DIR@/log" sysSock.annotate="on" sysSock.parseTrusted="on" sysSock.usePIDFromSystem="on")
template(name="line" type="string" string="%timereported:::date-rfc3339% %$!uid% %$!exe% %syslogtag%%msg%\\n")
action(type="omfile" file="@DIR@/out/all" template="line")
`;

export default {
  help: "The system socket, with the sender's trusted properties on each message",
  measure: (run) => throughput(run, { config, messages: 400_000, transport: "unix", targets: ["@DIR@/log"] }),
};
