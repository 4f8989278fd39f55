import {
  FileRecords,
  INDENTED,
  LINES,
  PARAGRAPHS,
  type RecordOptions,
  type RecordRule,
} from "../../framing/file-records.js";
import { asBytes, type Bytes, EMPTY, encodeUtf8 } from "../../message/bytes.js";
import { JsonObject } from "../../message/json.js";
import { Flag, Message, type Origin } from "../../message/message.js";
import { priorityOf } from "../../message/priority.js";
import type { Receipt } from "../../message/receipt.js";
import { now, type Timestamp } from "../../message/time.js";
import type { InputContext, Sample } from "../../module/input.js";
import type { ParseHints } from "../../module/parser.js";
import { compilePosix } from "../../regex/posix.js";
import { FixedWindow } from "../../support/fixed-window.js";
import { monotonicMs } from "../../support/timing.js";
import type { FileValues } from "./parameters.js";

/** Even under oversizemsg.input.mode="accept", a file without line ends must not fill the memory. */
const MAX_ACCEPTED_BYTES = 16 << 20;
const MINUTE_MS = 60_000;
const HINTS: ParseHints = { parseHostname: false, ignoreTimestamp: false, defaultOffsetMinutes: undefined };
/** As in rsyslog, a file has no sender. */
const ORIGIN: Origin = { inputName: asBytes("imfile"), fromHost: EMPTY, fromIp: EMPTY };
const [METADATA, FILENAME, FILEOFFSET] = ["metadata", "filename", "fileoffset"].map(asBytes) as [Bytes, Bytes, Bytes];

function ruleOf(values: FileValues): RecordRule {
  const [start, end] = [values["startmsg.regex"], values["endmsg.regex"]];
  const pattern = start ?? end;
  if (pattern === undefined) return [LINES, PARAGRAPHS, INDENTED][values.readMode] as RecordRule;
  const regex = compilePosix(pattern, { syntax: "extended" });
  return {
    startsRecord: (line) => start !== undefined && regex.test(line),
    endsRecord: (line) => end !== undefined && regex.test(line),
    keepsEmptyLines: true,
  };
}

export function recordOptionsOf(values: FileValues, { globals }: InputContext): RecordOptions {
  const rule = ruleOf(values);
  const mode = globals["oversizemsg.input.mode"];
  const escaped = values["escapeLF.replacement"] ?? asBytes(rule.keepsEmptyLines ? "\\n" : "#012");
  return {
    rule,
    lineBreak: values.escapeLF ? escaped : asBytes("\n"),
    maxBytes: mode === "accept" ? Math.max(MAX_ACCEPTED_BYTES, globals.maxMessageSize) : globals.maxMessageSize,
    split: rule === LINES ? mode !== "truncate" : !values.discardTruncatedMsg,
  };
}

/** Turns the records of one file into messages. */
export class Intake {
  private batch: Message[] = [];
  private received: Timestamp | undefined = undefined;
  private readonly lines = new FixedWindow(MINUTE_MS);
  private readonly bytes = new FixedWindow(MINUTE_MS);
  private readonly pri: number;
  private readonly flags: number;
  private readonly limited: boolean;

  constructor(
    public filename: Bytes,
    private readonly values: FileValues,
    private readonly context: InputContext,
  ) {
    this.pri = priorityOf(values.facility, values.severity);
    const joinsLines = values.readMode > 0 || (values["startmsg.regex"] ?? values["endmsg.regex"]) !== undefined;
    this.flags = values.needParse || joinsLines ? 0 : Flag.verbatim;
    this.limited = values.maxLinesPerMinute > 0 || values.maxBytesPerMinute > 0;
  }

  readonly add = (record: Bytes, offset: number, cut: boolean): void => {
    const { values, context } = this;
    // In this mode alone, rsyslog keeps the line feed of the last line too.
    let text = values.readMode === 2 && !values.escapeLF && !cut ? asBytes(`${record}\n`) : record;
    if (values.trimLineOverBytes > 0 && text.length > values.trimLineOverBytes) {
      text = text.slice(0, values.trimLineOverBytes);
      context.account.count("trimmed");
    }
    if (this.limited && !this.admits(text.length)) return;
    if (values.addCeeTag) text = asBytes(`@cee:${text}`);
    this.received ??= now();
    const message = new Message(values.needParse ? context.sanitizer.clean(text) : text, ORIGIN, this.received);
    message.pri = this.pri;
    message.flags = this.flags;
    message.tag = values.tag;
    if (values.addMetadata) message.variables = this.metadata(offset);
    if (values.needParse) context.parse(message, HINTS);
    if (message.hostname === "") message.hostname = context.currentHostname;
    if (cut) this.reportCut(message);
    this.batch.push(message);
  };

  /** False if the reader should wait. */
  submit(receipt?: Receipt): boolean {
    const { batch } = this;
    [this.batch, this.received] = [[], undefined];
    return this.context.submit(batch, { canWait: true, receipt });
  }

  private metadata(offset: number): JsonObject {
    const [variables, metadata] = [new JsonObject(), new JsonObject()];
    metadata.set(FILENAME, this.filename);
    metadata.set(FILEOFFSET, asBytes(`${offset}`));
    variables.set(METADATA, metadata);
    return variables;
  }

  private reportCut(message: Message): void {
    message.flags |= Flag.truncated;
    if (this.values.msgDiscardingError) this.context.oversize(message);
    else this.context.account.count("oversize");
  }

  private admits(length: number): boolean {
    const { maxLinesPerMinute, maxBytesPerMinute } = this.values;
    const nowMs = monotonicMs();
    const linesFit = this.lines.admits(1, maxLinesPerMinute || Infinity, nowMs);
    const bytesFit = this.bytes.admits(length, maxBytesPerMinute || Infinity, nowMs);
    if (linesFit && bytesFit) return true;
    this.context.account.drop("rate-limit", 1, "over maxLinesPerMinute or maxBytesPerMinute");
    return false;
  }
}

export function decodeFile({ text, path }: Sample, values: FileValues, context: InputContext): void {
  const intake = new Intake(encodeUtf8(path ?? values.file), values, context);
  const records = new FileRecords(recordOptionsOf(values, context), 0, intake.add);
  records.push(text);
  records.finish();
  intake.submit();
}
