import { BUILT_IN } from "../../dist/config/registry.js";
import { LOOPBACK } from "../../test/support/network.js";

/** An input and an action that every other reload takes away. Neither gets a message. */
const passing = (port) => `
input(type="imtcp" name="passing" address="${LOOPBACK}" port="${port}" ruleset="passing")
ruleset(name="passing" queue.type="LinkedList") { action(type="omfile" name="passing" file="@DIR@/passing") }`;

/** The daemon's config after so many reloads. Each numbered message goes to every sink. */
export function configOf({ sources, sinks, metricsPort, sparePort }, reloads) {
  const loads = new Map([...sources, ...sinks].map(({ module, load = "" }) => [module, load]));
  const modules = [...loads].filter(([module]) => !BUILT_IN.includes(module));
  const actionOf = ({ name, module, action, filter }) =>
    `  ${filter ? `if ${filter} then ` : ""}action(type="${module}" name="to-${name}" ${action})`;
  return `global(workDirectory="@DIR@" net.enableDNS="off")
${modules.map(([module, load]) => `module(load="${module}" ${load})`).join("\n")}
module(load="prometheus" address="${LOOPBACK}" port="${metricsPort}")
${sources.flatMap(({ config }) => config ?? []).join("\n")}
${reloads % 2 === 1 ? passing(sparePort) : ""}

template(name="plain" type="string" string="%msg%\\n")
template(name="byInput" type="string" string="@DIR@/dynamic/%inputname%")

set $.reloads = ${reloads};
action(type="omfile" name="everything" file="/dev/null")
if $programname == "logweir" then {
  action(type="omfile" name="own" file="@DIR@/own")
} else if re_match($msg, "soak [a-z]+ [0-9]+ x*;") then {
${sinks.map(actionOf).join("\n")}
}
`;
}
