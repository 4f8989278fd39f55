/** Makes the IPv4 packets of a UDP datagram (RFC 768 and 791). Linux fills in each header's checksum. */

const IP_HEADER_BYTES = 20;
const UDP_HEADER_BYTES = 8;
const VERSION_AND_LENGTH = 0x45;
const MORE_FRAGMENTS = 0x2000;
const TIME_TO_LIVE = 64;
const UDP = 17;

/** As a source, it lets the kernel put in the host's own address. */
export const OWN_ADDRESS = 0;
/** The least that every IPv4 link carries. */
export const MIN_MTU = 68;

/** Addresses are numbers, as `ipv4Number` gives them. */
export interface Envelope {
  readonly source: number;
  readonly sourcePort: number;
  readonly target: number;
  readonly targetPort: number;
  /** Joins the fragments. It must not be 0, which the kernel would replace in each. */
  readonly id: number;
}

export function ipv4Number(address: string): number {
  return address.split(".").reduce((number, part) => number * 256 + Number(part), 0);
}

function checksum(datagram: Buffer, { source, target }: Envelope): number {
  // The sum of 16-bit words with its carries added in is the remainder by 0xffff, so whole addresses can be added.
  let sum = source + target + UDP + datagram.length;
  for (let at = 0; at < datagram.length; at += 2) sum += ((datagram[at] as number) << 8) + (datagram[at + 1] ?? 0);
  return 0xffff - (sum % 0xffff);
}

export function udpPackets(payload: Buffer, envelope: Envelope, mtu: number): Buffer[] {
  const datagram = Buffer.allocUnsafe(UDP_HEADER_BYTES + payload.length).fill(0, 0, UDP_HEADER_BYTES);
  datagram.writeUInt16BE(envelope.sourcePort, 0);
  datagram.writeUInt16BE(envelope.targetPort, 2);
  datagram.writeUInt16BE(datagram.length, 4);
  payload.copy(datagram, UDP_HEADER_BYTES);
  // The checksum covers the source address. If the kernel chooses that, the datagram goes without a checksum, as IPv4
  // allows.
  if (envelope.source !== OWN_ADDRESS) datagram.writeUInt16BE(checksum(datagram, envelope), 6);

  const room = mtu - IP_HEADER_BYTES;
  const packets: Buffer[] = [];
  for (let at = 0; at < datagram.length; ) {
    const isLast = datagram.length - at <= room;
    // Offsets count in units of eight bytes.
    const end = isLast ? datagram.length : at + room - (room % 8);
    const packet = Buffer.allocUnsafe(IP_HEADER_BYTES + end - at).fill(0, 0, IP_HEADER_BYTES);
    packet[0] = VERSION_AND_LENGTH;
    packet.writeUInt16BE(packet.length, 2);
    packet.writeUInt16BE(envelope.id, 4);
    packet.writeUInt16BE((isLast ? 0 : MORE_FRAGMENTS) + at / 8, 6);
    packet[8] = TIME_TO_LIVE;
    packet[9] = UDP;
    packet.writeUInt32BE(envelope.source, 12);
    packet.writeUInt32BE(envelope.target, 16);
    datagram.copy(packet, IP_HEADER_BYTES, at, end);
    packets.push(packet);
    at = end;
  }
  return packets;
}
