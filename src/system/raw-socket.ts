import { requireAddon } from "./addon.js";
import { openOutgoingSocket, type Placement } from "./network-options.js";

interface RawCalls {
  prepareRawSocket(fd: number, sendBufferBytes: number): void;
  sendPacket(fd: number, packet: Buffer): boolean;
}

/** Sends IPv4 packets with the header that it is given, and receives nothing. Only opening it needs CAP_NET_RAW. */
export class RawSocket {
  private readonly calls = requireAddon<RawCalls>("spoofing");
  private readonly fd: number;

  constructor(placement: Placement, sendBufferBytes: number) {
    this.fd = openOutgoingSocket("raw", false, placement);
    this.calls.prepareRawSocket(this.fd, sendBufferBytes);
  }

  /** False if the kernel has no room just now. It does not fragment: a packet over the MTU throws EMSGSIZE. */
  trySend(packet: Buffer): boolean {
    return this.calls.sendPacket(this.fd, packet);
  }
}
