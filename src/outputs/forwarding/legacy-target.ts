import { asBytes } from "../../message/bytes.js";
import * as p from "../../module/parameters.js";
import { splitEndpoint } from "../../transport/ip/endpoint.js";

/** Reads "host" and "(o,z9)[2001:db8::1]:port" into `target`, `port`, `tcp_framing` and `zipLevel`. */
export function legacyTarget(text: string): Record<string, p.RawValue> {
  const [, options = "", rest = ""] = /^(?:\(([^)]*)\))?(.*)$/s.exec(text) ?? [];
  const { host, port } = splitEndpoint(rest);
  const values: Record<string, string> = { target: host };
  if (port !== undefined) values.port = port;
  for (const option of options.split(",").filter((word) => word !== "")) {
    if (option === "o") values.tcp_framing = "octet-counted";
    else if (/^z\d$/.test(option)) values.zipLevel = option.slice(1);
    else throw new p.ValueError(`has the option "${option}", but only o and z0 to z9 exist`);
  }
  return Object.fromEntries(Object.entries(values).map(([name, value]) => [name, asBytes(value)]));
}
