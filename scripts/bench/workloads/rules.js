import { throughput } from "../throughput.js";
import { CONNECTIONS, TCP_INPUT } from "./tcp.js";

const WORDS = "fatal deadlock killed oops invalid rejected dropped aborted stalled blocked".split(" ");
const PROGRAMS = "CRON dovecot named chronyd smartd sudo nginx postfix".split(" ");
const FIELDS = ["hostname", "syslogseverity-text", "programname", "$.address", "msg"];

const config = `${TCP_INPUT}
template(name="path" type="string" string="@DIR@/out/all-%hostname:::secpath-replace%")
template(name="json" type="list" option.jsonf="on") {
  property(name="timereported" dateFormat="rfc3339" format="jsonf")
  ${FIELDS.map((name) => `property(name="${name}" format="jsonf")`).join("\n")}
}
${WORDS.map((word) => `if $msg contains "${word}" then action(type="omfile" file="@DIR@/out/${word}")`).join("\n")}
${PROGRAMS.map((name) => `:programname, isequal, "${name}" -@DIR@/out/${name}`).join("\n")}
if $programname == "sshd" then set $.address = re_extract($msg, "from ([0-9.]+)", 0, 1, "");
action(type="omfile" dynaFile="path" dynaFileCacheSize="64" template="json" ioBufferSize="64k")
`;

export default {
  help: "A central server: 19 filters, a regular expression, and JSON into a file for each of 50 hosts",
  measure: (run) => throughput(run, { config, messages: 1_000_000, ...CONNECTIONS }),
};
