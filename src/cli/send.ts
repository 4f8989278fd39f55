import { hostname } from "node:os";
import { type Command, InvalidArgumentError, Option } from "commander";
import { asBytes, type Bytes, EMPTY, encodeUtf8 } from "../message/bytes.js";
import { DEFAULT_PRI, Facility, parseFacility, parseSeverity, priorityOf } from "../message/priority.js";
import { now, setLocalZone } from "../message/time.js";
import { describeError } from "../support/errors.js";
import { findUser } from "../system/accounts.js";
import { findZone, UTC } from "../system/zone.js";
import { type Target, tcpTarget, udpTarget, unixTarget } from "./send-targets.js";

const DEFAULT_SIZE = 8096;
/** What is left for the text however long the header is. */
const MIN_TEXT_BYTES = 16;

interface SendOptions {
  readonly socket: string;
  readonly udp?: string;
  readonly tcp?: string;
  readonly tag?: string;
  readonly priority: number;
  readonly id?: boolean;
  readonly size: number;
}

function parsePriority(text: string): number {
  const dot = text.indexOf(".");
  const facility = dot < 0 ? Facility.user : parseFacility(text.slice(0, dot));
  const severity = parseSeverity(text.slice(dot + 1));
  if (facility === undefined || facility === Facility.invalid || severity === undefined) {
    throw new InvalidArgumentError('Give a severity, or a facility and a severity as in "local0.info".');
  }
  return priorityOf(facility, severity);
}

function parseSize(text: string): number {
  if (!/^[1-9]\d{0,7}$/.test(text)) throw new InvalidArgumentError("Give a number of bytes.");
  return Number(text);
}

/** On the network a header names the host; on a local socket it does not, as with syslog(3). */
async function headerMaker({ udp, tcp, tag, id, priority }: SendOptions): Promise<() => Bytes> {
  setLocalZone((await findZone(process.env).catch(() => undefined)) ?? UTC);
  const name = tag ?? (await findUser(process.getuid?.() ?? 0))?.name ?? "user";
  const sender = encodeUtf8(`${name}${id ? `[${process.pid}]` : ""}: `);
  if (udp === undefined && tcp === undefined) return () => asBytes(`<${priority}>${now().wall.bsd} ${sender}`);
  const host = encodeUtf8(hostname());
  return () => asBytes(`<${priority}>${now().rfc3339} ${host} ${sender}`);
}

/** The text in parts of at most `room` bytes, cut between UTF-8 characters. */
function* partsOf(text: Bytes, room: number): Iterable<Bytes> {
  let start = 0;
  while (text.length - start > room) {
    let end = start + room;
    for (let back = 0; back < 3 && (text.charCodeAt(end) & 0xc0) === 0x80; back++) end--;
    yield text.slice(start, end);
    start = end;
  }
  yield text.slice(start);
}

/** The lines of standard input that are not empty, in parts, so that a line without an end needs little memory. */
async function* inputParts(room: number): AsyncIterable<Bytes> {
  let rest = EMPTY;
  for await (const chunk of process.stdin.setEncoding("latin1")) {
    const parts = asBytes(rest + chunk)
      .split("\n")
      .flatMap((line) => [...partsOf(line, room)]);
    rest = parts.pop() as Bytes;
    yield* parts.filter((part) => part !== EMPTY);
  }
  if (rest !== EMPTY) yield rest;
}

function openTarget({ socket, udp, tcp }: SendOptions): Target | Promise<Target> {
  if (udp !== undefined) return udpTarget(udp);
  return tcp === undefined ? unixTarget(socket) : tcpTarget(tcp);
}

async function send(words: readonly string[], options: SendOptions): Promise<void> {
  const header = await headerMaker(options);
  const room = Math.max(options.size - header().length, MIN_TEXT_BYTES);
  const target = await openTarget(options);
  try {
    const parts = words.length > 0 ? partsOf(encodeUtf8(words.join(" ")), room) : inputParts(room);
    for await (const part of parts) await target.send(asBytes(header() + part));
  } finally {
    await target.close();
  }
}

export default function (command: Command): void {
  command
    .argument("[message...]", "the text; without it, each line of standard input is a message")
    .addOption(new Option("-u, --socket <path>", "a unix socket").default("/dev/log").conflicts(["udp", "tcp"]))
    .addOption(new Option("--udp <host[:port]>", "a server to send to over UDP").conflicts("tcp"))
    .option("--tcp <host[:port]>", "a server to send to over TCP")
    .option("-t, --tag <name>", "the program name (default: your user name)")
    .addOption(
      new Option("-p, --priority <facility.severity>", "the priority")
        .argParser(parsePriority)
        .default(DEFAULT_PRI, "user.notice"),
    )
    .option("-i, --id", "adds this process's pid to the tag")
    .option("-S, --size <bytes>", "longer messages are sent in parts", parseSize, DEFAULT_SIZE)
    .action((words: string[], options: SendOptions) =>
      send(words, options).catch((error: unknown) => {
        throw new Error(`cannot send to ${options.udp ?? options.tcp ?? options.socket}: ${describeError(error)}`);
      }),
    );
}
