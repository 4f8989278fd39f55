import { isIP } from "node:net";
import { type Code, js } from "../../codegen/code.js";
import { type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { ipGroups } from "../../support/ip-groups.js";
import type { Call, RuleFunctions } from "./definition.js";

const GROUP_BITS = 16;
/** As in rsyslog, the length may have a sign or spaces before it. */
const CIDR = /^([^/]*)\/[ \t]*([+-]?\d+)$/;

/** An address is its groups of 16 bits: two for IPv4, eight for IPv6. */
type Address = readonly number[];

interface Subnet {
  readonly network: Address;
  readonly bits: number;
}

function parseAddress(text: string): Address | undefined {
  return text.includes("%") || isIP(text) === 0 ? undefined : ipGroups(text);
}

function parseSubnet(text: Bytes): Subnet | undefined {
  const [, address = "", length] = CIDR.exec(text) ?? [];
  const network = parseAddress(address);
  const bits = Number(length);
  return network && bits >= 0 && bits <= network.length * GROUP_BITS ? { network, bits } : undefined;
}

/** An IPv4 address is in no IPv6 subnet, and an IPv6 address in no IPv4 subnet. */
function isInSubnet(text: Bytes, subnet: Subnet | undefined): boolean {
  const address = parseAddress(text);
  if (subnet === undefined || address?.length !== subnet.network.length) return false;
  return subnet.network.every((group, index) => {
    const hostBits = Math.min(GROUP_BITS, Math.max(0, (index + 1) * GROUP_BITS - subnet.bits));
    return (group ^ (address[index] as number)) >> hostBits === 0;
  });
}

/** A quoted subnet is read once, at load. */
function subnetCode(call: Call): Code {
  const { unit, node } = call;
  const written = node.args[1];
  if (written?.kind !== "string") return unit.call(parseSubnet, call.text(1));
  const subnet = parseSubnet(written.value);
  if (subnet !== undefined) return unit.scope.bind(subnet, "subnet");
  const message = `"${decodeUtf8(written.value)}" is no subnet, so no address is in it`;
  unit.warn("bad-subnet", message, written.span, 'write an address and a length, as in "192.0.2.0/24"');
  return js`undefined`;
}

export const SUBNET_FUNCTIONS: RuleFunctions = {
  is_in_subnet: {
    arity: [2, 2],
    compile: (call) => ({ type: "boolean", code: call.unit.call(isInSubnet, call.text(0), subnetCode(call)) }),
  },
};
