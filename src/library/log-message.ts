import { decodeUtf8, toBuffer } from "../message/bytes.js";
import { appNameOf, procIdOf } from "../message/derived.js";
import { printCompactJson } from "../message/json-text.js";
import type { Message } from "../message/message.js";
import { FACILITY_NAMES, SEVERITY_NAMES } from "../message/priority.js";

/** A message as plain data. Text is Unicode, with U+FFFD for invalid bytes; `raw` has the bytes themselves. */
export interface LogMessage {
  /** Such as "daemon". */
  readonly facility: string;
  /** Such as "warning". */
  readonly severity: string;
  /** The time that the sender gave, else the time of arrival. */
  readonly time: Date;
  readonly hostname: string;
  readonly tag: string;
  readonly appName: string;
  /** "-" if there is none, as for the next two. */
  readonly procId: string;
  readonly msgId: string;
  readonly structuredData: string;
  /** rsyslog's `msg`, with the space that may follow the tag. */
  readonly text: string;
  readonly input: string;
  readonly fromIp: string;
  /** `$!` */
  readonly variables: Record<string, unknown>;
  readonly raw: Buffer;
}

export function toLogMessage(message: Message, permitSlash = false): LogMessage {
  const { variables, origin } = message;
  return {
    facility: FACILITY_NAMES[message.facility] as string,
    severity: SEVERITY_NAMES[message.severity] as string,
    time: new Date(message.reported.unixMs),
    hostname: decodeUtf8(message.hostname),
    tag: decodeUtf8(message.tag),
    appName: decodeUtf8(appNameOf(message, permitSlash)),
    procId: decodeUtf8(procIdOf(message)),
    msgId: decodeUtf8(message.msgId),
    structuredData: decodeUtf8(message.structuredData),
    text: decodeUtf8(message.msg),
    input: decodeUtf8(origin.inputName),
    fromIp: origin.fromIp,
    variables: variables ? (JSON.parse(decodeUtf8(printCompactJson(variables))) as Record<string, unknown>) : {},
    raw: toBuffer(message.raw),
  };
}
