import type { Ending } from "../../framing/record.js";
import { MessageReader } from "../../layouts/message-reader.js";
import { RecordText } from "../../layouts/record.js";
import { asBytes, type Bytes, EMPTY, encodeUtf8 } from "../../message/bytes.js";
import { JsonObject } from "../../message/json.js";
import { Message, type Origin } from "../../message/message.js";
import { priorityOf } from "../../message/priority.js";
import type { Timestamp } from "../../message/time.js";
import { mergeVariables } from "../../message/variables.js";
import type { InputContext } from "../../module/input.js";
import type { ParseHints } from "../../module/parser.js";
import type { Settings } from "./parameters.js";

const HINTS: ParseHints = { parseHostname: true, ignoreTimestamp: false, defaultOffsetMinutes: undefined };
const CUT_NOTICE = "the link closed in the middle of a line, which is logged but not read as a call";

/** "line" is for a line that goes out before the record of which it is a part. */
type MessageEnding = Ending | "line";

function variablesFor({ port, resource }: Settings, ended: MessageEnding): JsonObject {
  const metadata = JsonObject.of([
    ["port", encodeUtf8(port.text)],
    ["resource", resource],
    ["ended", asBytes(ended)],
  ]);
  return JsonObject.of([["metadata", metadata]]).share();
}

/** Makes the messages of one link's records. */
export class MessageMaker {
  private readonly origin: Origin;
  private readonly variables: Readonly<Record<MessageEnding, JsonObject>>;
  private readonly text: RecordText;
  private readonly calls: MessageReader | undefined;
  /** The header of the record that the next message continues. */
  private continued: Pick<Message, "pri" | "hostname" | "tag"> | undefined = undefined;

  constructor(
    private readonly settings: Settings,
    private readonly context: InputContext,
    peer: string | undefined,
  ) {
    this.origin = {
      inputName: encodeUtf8(settings.name),
      fromHost: settings.hostname ?? (peer === undefined ? context.hostname : asBytes(peer)),
      fromIp: asBytes(peer ?? "127.0.0.1"),
    };
    this.text = new RecordText(context.sanitizer);
    this.calls = settings.layout && new MessageReader(settings.layout, settings, context.sanitizer);
    this.variables = {
      sequence: variablesFor(settings, "sequence"),
      timeout: variablesFor(settings, "timeout"),
      size: variablesFor(settings, "size"),
      close: variablesFor(settings, "close"),
      line: variablesFor(settings, "line"),
    };
  }

  /** `isCut` says that the record's last line never got its end. */
  make(text: Bytes, time: Timestamp, ended: Ending, isCut = false): Message {
    const { context, continued } = this;
    const message = this.makeWithoutCall(text, time, ended);
    if (this.calls && !continued) this.addCall(this.calls, message, text, isCut);

    if (ended === "size" && !continued) context.oversize(message);
    this.continued = ended === "size" ? { pri: message.pri, hostname: message.hostname, tag: message.tag } : undefined;
    return message;
  }

  makeWithoutCall(text: Bytes, time: Timestamp, ended: MessageEnding): Message {
    const { settings, context, continued } = this;
    const message = new Message(context.sanitizer.escape(text), this.origin, time);
    message.pri = priorityOf(settings.facility, settings.severity);
    message.variables = this.variables[ended];
    // The rest of a long line has no header, and a parser would take its first words for one.
    if (continued) Object.assign(message, continued);
    else if (settings.needParse) context.parse(message, HINTS);
    if (message.tag === EMPTY) message.tag = settings.tag;
    this.text.keepIfAmbiguous(message, text);
    return message;
  }

  /** Half a line would give a call with half a number, and a second call if the device sends the line again. */
  private addCall(reader: MessageReader, message: Message, text: Bytes, isCut: boolean): void {
    const { account } = this.context;
    const wholeLines = isCut ? text.slice(0, Math.max(0, text.lastIndexOf("\n"))) : text;
    if (isCut) account.notice("layout cut", CUT_NOTICE);
    if (wholeLines === "") return;
    const { call, remarks } = reader.read(message, message.msg === message.raw ? wholeLines : undefined);
    for (const { kind, text } of remarks) account.notice(`layout ${kind}`, text);
    if (call === undefined) return;
    account.count("calls");
    message.variables = mergeVariables(message.variables, JsonObject.of([["call", call]]), false);
  }
}
