import { type Command, InvalidArgumentError } from "commander";
import { type PortAddress, parsePortAddress } from "../serial/address.js";
import { type Diagnosis, diagnose } from "../serial/diagnosis.js";
import type { LineSettings } from "../serial/line-settings.js";
import type { Link } from "../serial/link.js";
import { openDevice } from "../serial/open-device.js";
import { Sampler } from "../serial/sampler.js";
import { dial } from "../serial/stream-link.js";
import { showBytes, suggestInput, textOf } from "../serial/suggestion.js";
import { describeError } from "../support/errors.js";

/** The likeliest first, as each wrong guess costs the user one more call. */
const COMMON_RATES = [9600, 19_200, 115_200, 1200, 2400, 4800, 38_400, 57_600, 300, 600, 230_400, 256_000, 110];
const DEFAULT_WAIT_SECONDS = 20;
const SHOWN_LINES = 8;
const SHOWN_NOISE_BYTES = 16;

/** With eight data bits, the parity of a seven-bit sender shows in the data. */
const LISTENING: Omit<LineSettings, "baud"> = {
  dataBits: 8,
  parity: "none",
  stopBits: 1,
  dtr: undefined,
  rts: undefined,
  xonxoff: "disable",
};

function positive(text: string): number {
  if (!(Number(text) > 0 && Number(text) < 2 ** 31)) throw new InvalidArgumentError("It must be a positive number.");
  return Number(text);
}

function addressOf(text: string): PortAddress {
  try {
    return parsePortAddress(text);
  } catch (error) {
    throw new InvalidArgumentError(`It ${describeError(error)}.`);
  }
}

function openLink(address: PortAddress, baud: number): Promise<Link> {
  if (address.kind === "device") {
    return openDevice(address.path, { line: { ...LISTENING, baud }, shortestGapMs: 0, note: console.error });
  }
  if (address.kind === "tcp") return dial(address);
  throw new Error('probe does not wait for callers; give the input capture="FILE" to see what one sends');
}

function show(label: string, sample: Buffer, diagnosis: Diagnosis): void {
  const text = textOf(sample, diagnosis);
  if (diagnosis.kind === "noise") {
    console.log(`${label}: unreadable: ${showBytes(text.slice(0, SHOWN_NOISE_BYTES))}`);
    return;
  }
  console.log(`${label}: ${diagnosis.kind === "text" ? "text" : `7-bit text with ${diagnosis.parity} parity`}`);
  const lines = text.match(/[^\r\n\x03]+[\r\n\x03\0]*/g) ?? [];
  for (const line of lines.slice(0, SHOWN_LINES)) console.log(`    ${showBytes(line)}`);
}

/** A wrong rate gives noise, never silence. So each rate is kept until something comes, and silence ends the probe. */
async function probe(address: PortAddress, link: Link, rates: readonly number[], waitSeconds: number): Promise<void> {
  const sampler = new Sampler(link);
  for (const [index, baud] of (link.isTty ? rates : [undefined]).entries()) {
    if (index > 0 && baud !== undefined) {
      await link.setBaud?.(baud);
      await sampler.discard();
      console.log(`Listening at ${baud} baud. Make the device print again.`);
    }
    const sample = await sampler.take(waitSeconds * 1000);
    if (sample.length === 0) {
      const advice = "check that the device is sending, and try a null-modem adapter; --wait listens longer";
      throw new Error(`nothing arrived on ${address.text} in ${waitSeconds} s: ${advice}`);
    }
    const diagnosis = diagnose(sample);
    show(baud === undefined ? address.text : `${baud} baud`, sample, diagnosis);
    if (diagnosis.kind === "noise") continue;
    console.log(`\n${suggestInput(address.text, baud, sample, diagnosis).join("\n")}`);
    return;
  }
  throw new Error("no readable text was found: the device may use another rate (--baud), a code page or binary data");
}

export default function (command: Command): void {
  const rateList = (text: string): number[] => text.split(",").map((rate) => Math.ceil(positive(rate)));
  command
    .argument("<port>", "a device, COM1, a FIFO or tcp://HOST:PORT", addressOf)
    .option("-b, --baud <rates>", "the rates to try, with commas between them", rateList, COMMON_RATES)
    .option("-w, --wait <seconds>", "how long to wait for the device to send", positive, DEFAULT_WAIT_SECONDS)
    .action(async (address: PortAddress, options: { baud: number[]; wait: number }) => {
      const link = await openLink(address, options.baud[0] as number);
      console.log(
        `Listening on ${address.text}; nothing is sent. Make the device print, for instance by ending a call.`,
      );
      process.once("SIGINT", () => {
        link.close();
        process.kill(process.pid, "SIGINT");
      });
      try {
        await probe(address, link, options.baud, options.wait);
      } finally {
        link.close();
      }
    });
}
