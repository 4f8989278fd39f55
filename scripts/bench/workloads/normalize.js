import { writeFileSync } from "node:fs";
import { throughput } from "../throughput.js";
import { CONNECTIONS, TCP_INPUT } from "./tcp.js";

/** Five of the six kinds of message match, among the rules of 200 other programs. */
const RULES = [
  "ssh,failure: Failed password for %user:word% from %address:ipv4% port %port:number% ssh2",
  ": (%user:char-to:)%) CMD (%command:char-to:)%)",
  ": imap(%user:char-to:)%)<%session:number%>: Disconnected: Logged out in=%in:number% out=%out:number% deleted=0 expunged=0",
  "http: %client:ipv4%:%port:number% %frontend:word% %backend:word% %timers:word% %status:number% %bytes:number% %request:quoted-string%",
  ": %unit:char-to:\\x3a%: Deactivated successfully.",
  ...Array.from({ length: 200 }, (_, index) => `: event ${index} of %user:word% from %address:ipv4%`),
];

const config = `${TCP_INPUT}
module(load="mmnormalize")
template(name="fields" type="string" string="%hostname% %$!% seq=%$!seq%;\\n")
action(type="mmnormalize" ruleBase="@DIR@/rules.rb")
if $parsesuccess == "OK" then action(type="omfile" file="@DIR@/out/all" template="fields" ioBufferSize="256k")
else action(type="omfile" file="@DIR@/out/all-unmatched" ioBufferSize="256k")
`;

export default {
  help: "mmnormalize with 205 rules, and the fields as JSON into a file",
  measure(run) {
    writeFileSync(
      `${run.dir}/rules.rb`,
      `version=2\n${RULES.map((rule) => `rule=${rule} seq=%seq:number%;\n`).join("")}`,
    );
    return throughput(run, { config, messages: 1_000_000, ...CONNECTIONS });
  },
};
