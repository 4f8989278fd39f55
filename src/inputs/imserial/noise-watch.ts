import { type Diagnosis, diagnose, ENOUGH_BYTES } from "../../serial/diagnosis.js";
import type { Account } from "../../stats/account.js";
import type { Settings } from "./parameters.js";

const MAX_SAMPLE_BYTES = 256;
/** A longer run of NULs is no padding, but what a far too high rate makes of anything. */
const MAX_PADDING_BYTES = 512;

function adviceFor(diagnosis: Exclude<Diagnosis, { kind: "text" }>, { port, baud }: Settings, isTty: boolean): string {
  if (diagnosis.kind === "parity") {
    const fix = `dataBits="7" parity="${diagnosis.parity}"${isTty ? "" : " on the serial side"}`;
    return `the parity looks wrong: this is 7-bit text with ${diagnosis.parity} parity; set ${fix}, or stripHighBit="on"`;
  }
  const direction = diagnosis.slower ? "lower" : "higher";
  const fix = isTty
    ? `try a ${direction} baud than ${baud} first, or let "logweir probe ${port.text}" find it`
    : `try a ${direction} baud on the serial side first`;
  return `the bytes look like a wrong baud rate: ${fix}. If they are text in a code page, set encoding`;
}

/** Warns when a stream does not look like text, and not again until it has. It never changes what is logged. */
export class NoiseWatch {
  private readonly sample = new Uint8Array(MAX_SAMPLE_BYTES);
  private length = 0;
  private nuls = 0;
  private readonly warned = new Set<Diagnosis["kind"]>();
  private readonly mask: number;
  /** Bytes that the config expects say nothing about the line. */
  private readonly expected = new Uint8Array(256);

  constructor(
    private readonly settings: Settings,
    private readonly isTty: boolean,
    private readonly account: Account,
  ) {
    this.mask = settings.stripHighBit ? 0x7f : 0xff;
    const linkControls = settings.ack === "off" ? "" : "\x04\x05";
    const sequences = ["\0", linkControls, ...(settings.messageStart ?? []), ...(settings.messageEnd ?? [])];
    for (const character of sequences.join("")) {
      if (!/[\r\n -~]/.test(character)) this.expected[character.charCodeAt(0)] = 1;
    }
  }

  /** Looks at the start of each chunk. */
  inspect(chunk: Buffer): void {
    for (let at = 0; at < chunk.length && this.length < MAX_SAMPLE_BYTES; at++) {
      const byte = (chunk[at] as number) & this.mask;
      this.nuls = byte === 0 ? this.nuls + 1 : 0;
      if (this.expected[byte] === 0) this.sample[this.length++] = byte;
    }
    if (this.nuls > MAX_PADDING_BYTES) this.length = 0;
    else if (this.length < ENOUGH_BYTES) return;
    const diagnosis = diagnose(this.sample.subarray(0, this.length), this.settings.encoding !== undefined);
    this.length = this.nuls = 0;
    if (diagnosis.kind === "text") {
      if (this.warned.size > 0) this.warned.clear();
    } else if (!this.warned.has(diagnosis.kind)) {
      this.warned.add(diagnosis.kind);
      this.account.notice(diagnosis.kind, adviceFor(diagnosis, this.settings, this.isTty));
    }
  }
}
