/** Gets a sample of readable text from a port, trying one rate after another. */
import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { asBytes, type Bytes } from "../message/bytes.js";
import type { NetworkAddress, PortAddress } from "../serial/address.js";
import type { ChatStep } from "../serial/chat.js";
import { type Diagnosis, diagnose } from "../serial/diagnosis.js";
import type { DeviceOptions, Link } from "../serial/link.js";
import { openDevice } from "../serial/open-device.js";
import { dial, TcpLink } from "../serial/stream-link.js";
import { TelnetLink } from "../serial/telnet-link.js";
import { MAX_TIMER_MS } from "../support/timing.js";
import { Sampler } from "./sampler.js";
import { showBytes, textOf } from "./suggestion.js";

const SHOWN_LINES = 8;
const SHOWN_NOISE_BYTES = 16;

export interface Listening {
  readonly rates: readonly number[];
  readonly waitSeconds: number;
  /** Without it, nothing is sent. */
  readonly login: readonly ChatStep[] | undefined;
  /** Whether the probe can go on with this text, and need not wait for more. */
  isEnough(text: Bytes): boolean;
  say(line: string): void;
}

export interface Heard {
  readonly text: Bytes;
  readonly isCut: boolean;
  readonly diagnosis: Diagnosis;
  /** Undefined for a port without line settings. */
  readonly baud: number | undefined;
}

/** With eight data bits, the parity of a seven-bit sender shows in the data. */
function optionsAt(baud: number, { login }: Listening): DeviceOptions {
  const line = {
    baud,
    dataBits: 8,
    parity: "none",
    stopBits: 1,
    dtr: undefined,
    rts: undefined,
    xonxoff: "disable",
  } as const;
  return { line, shortestGapMs: 0, note: console.error, writes: login !== undefined };
}

async function awaitCaller(address: NetworkAddress, options: DeviceOptions, listening: Listening): Promise<Link> {
  const { waitSeconds, say } = listening;
  const server = createServer().listen({ host: address.host || undefined, port: address.port });
  try {
    await once(server, "listening");
    say(`Waiting for a connection to port ${address.port}. Many devices make one only when a call ends.`);
    const signal = AbortSignal.timeout(Math.min(Math.ceil(waitSeconds * 1000), MAX_TIMER_MS));
    const [socket] = await once(server, "connection", { signal }).catch((error: unknown) => {
      throw signal.aborted ? new Error(`nothing connected in ${waitSeconds} s; --wait listens longer`) : error;
    });
    return new TelnetLink(new TcpLink(socket as Socket), address, options);
  } finally {
    server.close();
  }
}

function openLink(address: PortAddress, listening: Listening): Promise<Link> {
  const options = optionsAt(listening.rates[0] as number, listening);
  if (address.kind === "device") return openDevice(address.path, options);
  return address.kind === "tcp" ? dial(address, undefined, options) : awaitCaller(address, options, listening);
}

function show(label: string, text: string, diagnosis: Diagnosis, { say }: Listening): void {
  if (diagnosis.kind === "noise") {
    say(`${label}: unreadable: ${showBytes(text.slice(0, SHOWN_NOISE_BYTES))}`);
    return;
  }
  say(`${label}: ${diagnosis.kind === "text" ? "text" : `7-bit text with ${diagnosis.parity} parity`}`);
  const lines = text.match(/[^\r\n\x03]+[\r\n\x03\0]*/g) ?? [];
  for (const line of lines.slice(0, SHOWN_LINES)) say(`    ${showBytes(line)}`);
}

/** A wrong rate gives noise, never silence. So each rate is kept until something comes, and silence ends the probe. */
async function hear(address: PortAddress, link: Link, listening: Listening): Promise<Heard> {
  const { rates, waitSeconds, login } = listening;
  const sampler = new Sampler(link, login);
  const isEnough = (sample: Buffer): boolean => listening.isEnough(asBytes(textOf(sample, diagnose(sample))));
  for (const [index, baud] of (link.isTty ? rates : [undefined]).entries()) {
    if (index > 0 && baud !== undefined) {
      await (link.setBaud ? link.setBaud(baud) : link.reconfigure?.(optionsAt(baud, listening)));
      await sampler.discard();
      listening.say(`Listening at ${baud} baud. Make the device print again.`);
    }
    const { bytes, isCut } = await sampler.take(waitSeconds * 1000, isEnough);
    if (bytes.length === 0) {
      const advice = `check that the device is sending${link.isTty ? ", and try a null-modem adapter" : ""}`;
      throw new Error(`nothing arrived on ${address.text} in ${waitSeconds} s: ${advice}; --wait listens longer`);
    }
    const diagnosis = diagnose(bytes);
    const text = asBytes(textOf(bytes, diagnosis));
    show(baud === undefined ? address.text : `${baud} baud`, text, diagnosis, listening);
    if (diagnosis.kind !== "noise") return { text, isCut, diagnosis, baud };
  }
  throw new Error("no readable text was found: the device may use another rate (--baud), a code page or binary data");
}

export async function listenTo(address: PortAddress, listening: Listening): Promise<Heard> {
  const link = await openLink(address, listening);
  const sent = listening.login ? "only the login is sent" : "nothing is sent";
  listening.say(`Listening on ${address.text}; ${sent}. Make the device print, for instance by ending a call.`);
  const interrupt = (): void => {
    link.close();
    process.kill(process.pid, "SIGINT");
  };
  process.once("SIGINT", interrupt);
  try {
    return await hear(address, link, listening);
  } finally {
    process.off("SIGINT", interrupt);
    link.close();
  }
}
