import { asBytes } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import type { OutputContext } from "../../module/output.js";
import type { Placement } from "../../system/network-options.js";
import { SpoofedSources } from "../forwarding/spoofed-sources.js";
import { USUAL_MTU } from "../forwarding/spoofing-check.js";
import { SpoofingSender } from "../forwarding/spoofing-sender.js";
import type { SpoofAddress } from "./spoof-address.js";

/** The ports that Linux gives to an ordinary socket. */
const SOURCE_PORTS = { firstPort: 32_768, lastPort: 60_999 };

/** What an action with spoofAddress has in place of ordinary UDP sockets. */
export class Spoofing {
  private readonly sources: SpoofedSources;
  private readonly read: ReturnType<OutputContext["property"]>;

  constructor(
    value: SpoofAddress,
    private readonly context: OutputContext,
  ) {
    this.sources = new SpoofedSources(context.account);
    this.read = "property" in value ? context.property(value.property) : () => asBytes(value.address);
  }

  sender(placement: Placement = {}, sendBufferBytes?: number): SpoofingSender {
    const options = { ...SOURCE_PORTS, placement, sendBufferBytes, mtu: USUAL_MTU, changesPortForEach: false };
    return new SpoofingSender(options, this.context);
  }

  sourcesOf(batch: readonly Message[]): Promise<(string | undefined)[]> {
    return this.sources.addressesOf(batch.map((message) => this.read(message)));
  }
}
