import { fittingLength } from "../../framing/record.js";
import { asBytes, type Bytes, EMPTY } from "../../message/bytes.js";
import { JsonObject, type JsonValue } from "../../message/json.js";
import { Flag, Message, type Origin } from "../../message/message.js";
import { priorityOf } from "../../message/priority.js";
import type { Timestamp } from "../../message/time.js";
import type { InputContext } from "../../module/input.js";

/** Of a stream, source, tag or host name. */
const MAX_NAME_BYTES = 255;

/** Where messages are from, and when they came. */
export interface Arrival {
  readonly origin: Origin;
  readonly time: Timestamp;
}

/** What a frame says about its text. The input's parameters and the sender's address stand in for the rest. */
export interface Heading {
  readonly stream?: Bytes | undefined;
  /** It is the host name too. */
  readonly source?: Bytes | undefined;
  /** Without its colon. If unset, the stream. */
  readonly tag?: Bytes | undefined;
  readonly severity?: number | undefined;
  readonly reported?: Timestamp | undefined;
  /** Further members of `$!metadata`. */
  readonly metadata?: readonly (readonly [string, JsonValue])[];
}

export interface ProgramLabels {
  readonly tag: Bytes | undefined;
  readonly facility: number;
  readonly severity: number;
}

interface Names {
  readonly stream: Bytes;
  readonly source: Bytes;
  readonly tag: Bytes;
  readonly hostname: Bytes;
  readonly variables: JsonObject;
}

/** A blank in a tag or host name would shift the fields of a syslog header. */
function asWord(name: Bytes): Bytes {
  return name.includes(" ") ? asBytes(name.replaceAll(" ", "_")) : name;
}

/** Makes the messages of an input that speaks no syslog: names, escapes and cuts them. */
export class ProgramIntake {
  private batch: Message[] = [];
  private readonly maxBytes: number;
  private readonly oversizeMode: "truncate" | "split" | "accept";
  private readonly ownStream: Bytes;
  /** Neighbours mostly have the same names, and then share one tree. */
  private last: { readonly stream: Bytes; readonly source: Bytes; readonly names: Names } | undefined = undefined;

  constructor(
    private readonly labels: ProgramLabels,
    inputName: Bytes,
    private readonly context: InputContext,
  ) {
    this.maxBytes = context.globals.maxMessageSize;
    this.oversizeMode = context.globals["oversizemsg.input.mode"];
    this.ownStream = labels.tag ? asBytes(labels.tag.replace(/:$/, "")) : inputName;
  }

  /** The messages made since the last call. */
  take(): Message[] {
    const { batch } = this;
    this.batch = [];
    return batch;
  }

  fits(text: Bytes): boolean {
    return text.length <= this.maxBytes;
  }

  /** `frame` becomes `rawmsg`, and `text` becomes `msg`. */
  add(arrival: Arrival, frame: Bytes, text: Bytes, heading: Heading = {}): void {
    if (this.fits(text)) {
      this.push(arrival, frame, text, heading);
    } else if (this.oversizeMode === "accept") {
      this.context.oversize(this.push(arrival, frame, text, heading));
    } else {
      const length = fittingLength(text, this.maxBytes);
      const head = this.push(arrival, text.slice(0, length), text.slice(0, length), heading);
      head.flags |= Flag.truncated;
      this.context.oversize(head);
      this.addRest(arrival, text.slice(length), heading);
    }
  }

  /** What is beyond the size limit of a message that was already counted as oversize. */
  addRest(arrival: Arrival, text: Bytes, heading: Heading = {}): void {
    if (this.oversizeMode === "truncate") return;
    for (let rest = text; rest !== ""; ) {
      const piece = this.oversizeMode === "accept" ? rest : rest.slice(0, fittingLength(rest, this.maxBytes));
      this.push(arrival, piece, piece, heading);
      rest = rest.slice(piece.length);
    }
  }

  /** Keeps as plain text what does not follow the protocol. `problem` completes "a frame …". */
  malformed(arrival: Arrival, frame: Bytes, problem: string): void {
    const { account } = this.context;
    account.count("malformed");
    account.notice("malformed", `a frame from ${arrival.origin.fromIp} ${problem}, and is kept as plain text`);
    this.add(arrival, frame, frame, { metadata: [["malformed", true]] });
  }

  private push({ origin, time }: Arrival, frame: Bytes, text: Bytes, heading: Heading): Message {
    const { labels } = this;
    const { sanitizer } = this.context;
    const names = this.namesOf(heading.stream || this.ownStream, heading.source || origin.fromHost);
    const message = new Message(sanitizer.clean(frame), origin, time);
    if (text !== frame) message.msg = sanitizer.clean(text);
    message.pri = priorityOf(labels.facility, heading.severity ?? labels.severity);
    message.tag = labels.tag ?? (heading.tag ? this.tagOf(this.nameOf(heading.tag)) : names.tag);
    message.hostname = names.hostname;
    message.reported = heading.reported ?? time;
    message.variables = heading.metadata ? variablesOf(names, heading.metadata) : names.variables;
    this.batch.push(message);
    return message;
  }

  private namesOf(stream: Bytes, source: Bytes): Names {
    if (this.last?.stream === stream && this.last.source === source) return this.last.names;
    const given = { stream: this.nameOf(stream), source: this.nameOf(source) };
    const variables = variablesOf(given, []).share();
    const names = { ...given, tag: this.tagOf(given.stream), hostname: asWord(given.source), variables };
    this.last = { stream, source, names };
    return names;
  }

  /** Bounded and escaped, for what a sender calls something. */
  nameOf(text: Bytes = EMPTY): Bytes {
    return this.context.sanitizer.escape(text.slice(0, fittingLength(text, MAX_NAME_BYTES)));
  }

  private tagOf(name: Bytes): Bytes {
    return asBytes(`${asWord(name)}:`);
  }
}

function variablesOf(names: Pick<Names, "stream" | "source">, more: NonNullable<Heading["metadata"]>): JsonObject {
  const metadata = JsonObject.of([["stream", names.stream], ["source", names.source], ...more]);
  return JsonObject.of([["metadata", metadata]]);
}
