function groupsOf(part: string): number[] {
  if (!part.includes(".")) return [Number.parseInt(part, 16)];
  const number = part.split(".").reduce((sum, octet) => sum * 256 + Number(octet), 0);
  return [number >>> 16, number & 0xffff];
}

/** A valid IP address as its groups of 16 bits: two for IPv4, and eight for IPv6. */
export function ipGroups(address: string): number[] {
  if (!address.includes(":")) return groupsOf(address);
  const [head = [], tail = []] = address.split("::").map((half) => (half ? half.split(":").flatMap(groupsOf) : []));
  return [...head, ...Array<number>(8 - head.length - tail.length).fill(0), ...tail];
}
