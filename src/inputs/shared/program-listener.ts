/** What the inputs for programs' own protocols share: their parameters, and listening on TCP or UDP. */
import type { FramePart, PartSink } from "../../framing/bounded-frame.js";
import type { Framer } from "../../framing/framer.js";
import { asBytes, type Bytes, bytesOf, toBuffer } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import { Facility, Severity } from "../../message/priority.js";
import { now } from "../../message/time.js";
import type { CheckContext, Problem } from "../../module/declaration.js";
import type { Input, InputContext, Sample } from "../../module/input.js";
import * as p from "../../module/parameters.js";
import { describeListener, port } from "../../transport/ip/endpoint.js";
import { checkAllowedSenders } from "../../transport/listen/allowed-senders.js";
import { type DatagramDecoder, DatagramListener } from "../../transport/listen/datagram-listener.js";
import type { Connection, StreamProtocol } from "../../transport/listen/protocol.js";
import { originOfSample } from "../../transport/listen/senders.js";
import { StreamListener } from "../../transport/listen/stream-listener.js";
import { type Arrival, ProgramIntake } from "./program-intake.js";
import { sessionOptionsOf, sessionParameters } from "./stream-parameters.js";

/** A frame is read whole up to this size, or twice maxMessageSize: its header and escapes are not its text. */
const MIN_FRAME_BYTES = 256 * 1024;

export function programParameters(name: string, defaultPort: number) {
  return {
    // These protocols have no authentication, so listening to other hosts is a choice.
    address: p.text({ default: "127.0.0.1", help: 'The address or name to listen on; "*" for all.' }),
    port: port({ default: defaultPort, help: "The port." }),
    protocol: p.choice("tcp", "udp")({ default: "tcp", help: "The transport. For both, declare two inputs." }),
    ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
    name: p.bytes({ default: asBytes(name), help: "The `inputname`." }),
    tag: p.bytes({ help: "The tag of all messages, in place of the sender's. No colon is added." }),
    facility: p.facility({ default: Facility.user, help: "The messages' facility." }),
    severity: p.severity({ default: Severity.notice, help: "The severity of messages that have none." }),
    ...sessionParameters(),
  } satisfies p.Parameters;
}

export type ProgramValues = p.Values<ReturnType<typeof programParameters>>;

export function describeProgramInput({ address, port, protocol }: ProgramValues): string {
  return `${describeListener(address, port)}/${protocol}`;
}

export function* checkProgramInput(values: ProgramValues, _module: unknown, context: CheckContext): Iterable<Problem> {
  yield* checkAllowedSenders(context.globals, values.protocol === "tcp" ? "TCP" : "UDP");
  for (const parameter of values.protocol === "udp" ? Object.keys(sessionParameters()) : []) {
    if (values[parameter as keyof ProgramValues] === undefined) continue;
    yield { message: `${parameter} has no effect over UDP`, parameter, severity: "warning" };
  }
}

/** One protocol. It hands what it reads to the intake. */
export interface ProgramFormat {
  framer(maxBytes: number, emit: PartSink): Framer;
  frame(arrival: Arrival, text: Bytes, part: Exclude<FramePart, "rest">): void;
  datagram(arrival: Arrival, text: Bytes): void;
  /** Reading never stops, and what a full queue cannot take is dropped there. */
  readonly neverWaits?: boolean;
  /** If there is work of the format's own to wait for before a connection is read further. */
  backlog?(): Promise<void> | undefined;
  /** Finishes that work, once nothing more is read. */
  flush?(): Promise<void> | undefined;
}

class ProgramSession implements StreamProtocol {
  private readonly framer: Framer;
  private arrival: Arrival;

  constructor(
    private readonly connection: Pick<Connection, "origin" | "submit" | "holdUntil">,
    /** A reload replaces the format and the intake. */
    public format: ProgramFormat,
    public intake: ProgramIntake,
    maxBytes: number,
  ) {
    this.arrival = { origin: connection.origin, time: now() };
    this.framer = format.framer(maxBytes, (text, part) => {
      if (part === "rest") this.intake.addRest(this.arrival, text);
      else this.format.frame(this.arrival, text, part);
    });
  }

  get heldBytes(): number {
    return this.framer.heldBytes;
  }

  receive(chunk: Buffer): void {
    this.arrival = { origin: this.connection.origin, time: now() };
    this.framer.push(bytesOf(chunk));
    this.submit();
    const backlog = this.format.backlog?.();
    if (backlog) this.connection.holdUntil(backlog);
  }

  end(): void {
    this.framer.end();
    this.submit();
  }

  private submit(): void {
    const messages = this.intake.take();
    if (messages.length > 0) this.connection.submit(messages);
  }
}

/** A stream's text may lack the `ending` of its last frame. */
export function decodeForProgram(
  sample: Sample,
  values: ProgramValues,
  context: InputContext,
  formatFor: (intake: ProgramIntake) => ProgramFormat,
  ending = "",
): void {
  const intake = new ProgramIntake(values, values.name, context);
  const format = formatFor(intake);
  const origin = originOfSample(sample, { inputName: values.name, preservesCase: true }, context);
  if (values.protocol === "udp") {
    format.datagram({ origin, time: now() }, sample.text);
    context.submit(intake.take());
    return;
  }
  const connection = { origin, submit: (batch: Message[]) => context.submit(batch), holdUntil: () => undefined };
  const session = new ProgramSession(connection, format, intake, maxFrameBytesOf(context));
  const mark = ending.trim();
  const text = sample.text.includes(mark) ? sample.text : asBytes(sample.text.replace(/\r?\n$/, "") + ending);
  session.receive(toBuffer(text));
  session.end();
}

function maxFrameBytesOf({ globals }: InputContext): number {
  return Math.max(MIN_FRAME_BYTES, 2 * globals.maxMessageSize);
}

export function listenForPrograms(
  values: ProgramValues,
  context: InputContext,
  formatFor: (intake: ProgramIntake) => ProgramFormat,
): Input {
  const intake = new ProgramIntake(values, values.name, context);
  const format = formatFor(intake);
  const stopped = async (): Promise<void> => await format.flush?.();
  const address = { host: values.address, port: values.port };
  const senders = { inputName: values.name, preservesCase: true };
  if (values.protocol === "udp") {
    const decoder: DatagramDecoder = {
      decode: (text, origin, time) => format.datagram({ origin, time }, text),
      take: () => intake.take(),
    };
    return new DatagramListener({ ports: [{ ...address, ...senders, list: "UDP" }], decoder, stopped }, context);
  }
  const maxFrameBytes = maxFrameBytesOf(context);
  return new StreamListener(
    {
      ...sessionOptionsOf(values),
      ...senders,
      list: "TCP",
      address,
      maxFrameBytes,
      neverWaits: format.neverWaits,
      protocol: {
        // A connection keeps its framer, and with it the size limit.
        name: `${context.account.module} ${maxFrameBytes}`,
        create: (connection) => new ProgramSession(connection, format, intake, maxFrameBytes),
        renew: (session: ProgramSession) => void Object.assign(session, { format, intake }),
      },
      stopped,
    },
    context,
  );
}
