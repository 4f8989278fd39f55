/// <reference types="node" preserve="true" />
/** The library API. Everything here is a promise to users, so keep it small. */

export type { Ending, RecordSink } from "./framing/record.js";
export { SerialFramer, type SerialFraming } from "./framing/serial-framer.js";
export { type Datagram, type DatagramOptions, type LocalSocket, listenDatagrams } from "./library/datagrams.js";
export { ConfigError, type Logweir, type StartOptions, start } from "./library/instance.js";
export type { LogMessage } from "./library/log-message.js";
export { parameters } from "./library/parameters.js";
export { parseSyslog } from "./library/parse.js";
// For writing modules.
export { type Bytes, decodeUtf8, encodeUtf8 } from "./message/bytes.js";
export { JsonObject, type JsonValue } from "./message/json.js";
export { Message, type Origin } from "./message/message.js";
export { now } from "./message/time.js";
export { defineInput, defineModifier, defineOutput, defineParser } from "./module/declaration.js";
export type { Input, InputContext } from "./module/input.js";
export type { Outcome, Output, OutputContext } from "./module/output.js";
export type { LedgerSnapshot } from "./stats/ledger.js";
