import { JsonObject, type JsonValue } from "./json.js";
import type { Message } from "./message.js";

/** A message's fields under their property names, as the commands print it with --json. */
export function exportMessage(message: Message): JsonObject {
  const { origin } = message;
  const fields: Record<string, JsonValue | undefined> = {
    timegenerated: message.received.rfc3339,
    timereported: message.reported.rfc3339,
    pri: message.pri,
    hostname: message.hostname,
    syslogtag: message.tag,
    msg: message.msg,
    rawmsg: message.raw,
    inputname: origin.inputName,
    fromhost: origin.fromHost,
    "fromhost-ip": origin.fromIp,
    "fromhost-port": origin.fromPort,
    "app-name": message.appName,
    procid: message.procId,
    msgid: message.msgId,
    "structured-data": message.structuredData,
    "$!": message.variables,
    "$.": message.locals,
  };
  const present = Object.entries(fields).filter((field): field is [string, JsonValue] => field[1] !== undefined);
  return JsonObject.of(present);
}
