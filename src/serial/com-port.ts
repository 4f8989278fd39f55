/** The Telnet option of RFC 2217, by which a client sets the line of a terminal server's port. */
import { asBytes, type Bytes } from "../message/bytes.js";
import type { LineSettings } from "./line-settings.js";
import type { DeviceOptions } from "./link.js";
import { subnegotiation } from "./telnet.js";

export const COM_PORT = 44;

const [BAUD, DATA_BITS, PARITY, STOP_BITS, CONTROL, LINE_STATE, LINE_STATE_MASK] = [1, 2, 3, 4, 5, 6, 10];
/** The server's commands have the client's codes plus this. */
const FROM_SERVER = 100;
/** Each is sent as its place in the list, counted from 1. */
const PARITIES = ["none", "odd", "even", "mark", "space"];
const STOP_LENGTHS = [1, 2, 1.5];
const [NO_FLOW, XON_XOFF, RTS_CTS, BREAK_ON, BREAK_OFF] = [1, 2, 3, 5, 6];
const [DTR_ON, DTR_OFF, RTS_ON, RTS_OFF] = [8, 9, 11, 12];
const [OVERRUN_BIT, BREAK_BIT] = [2, 16];

function request(code: number, ...value: number[]): Bytes {
  return subnegotiation(COM_PORT, [code, ...value]);
}

export const START_BREAK = request(CONTROL, BREAK_ON);
export const END_BREAK = request(CONTROL, BREAK_OFF);

function controlsFor({ dtr, rts, xonxoff }: LineSettings): number[] {
  const controls = [rts === "handshake" ? RTS_CTS : xonxoff === "disable" ? NO_FLOW : XON_XOFF];
  if (dtr !== undefined) controls.push(dtr === "disable" ? DTR_OFF : DTR_ON);
  if (rts !== undefined && rts !== "handshake") controls.push(rts === "enable" ? RTS_ON : RTS_OFF);
  return controls;
}

/** The commands that set the line, and ask to be told of breaks and overruns. */
export function lineRequests({ line, note }: DeviceOptions): Bytes {
  if (line.dtr === "handshake") note('there is no dtr="handshake" over RFC 2217; keeping DTR raised instead');
  if (line.rts === "toggle") note('there is no rts="toggle" over RFC 2217; keeping RTS low instead');
  if (line.rts === "handshake" && line.xonxoff !== "disable") {
    note("RFC 2217 has one kind of flow control at a time; using RTS/CTS without XON/XOFF instead");
  }
  const requests = [
    request(BAUD, ...[24, 16, 8, 0].map((shift) => (line.baud >>> shift) & 0xff)),
    request(DATA_BITS, line.dataBits),
    request(PARITY, PARITIES.indexOf(line.parity) + 1),
    request(STOP_BITS, STOP_LENGTHS.indexOf(line.stopBits) + 1),
    ...controlsFor(line).map((control) => request(CONTROL, control)),
    request(LINE_STATE_MASK, OVERRUN_BIT | BREAK_BIT),
  ];
  return asBytes(requests.join(""));
}

/** Whether this is the first of the replies to one call of `lineRequests`. */
export function opensReplies([code]: Buffer): boolean {
  return code === FROM_SERVER + BAUD;
}

/**
 * Reports overruns and breaks. It also warns of a setting that the server did not take as asked, unless the reply
 * `isOutdated` by newer settings.
 */
export function takeReply(reply: Buffer, options: DeviceOptions, isOutdated: boolean): void {
  const { line, note, overran, receivedBreaks } = options;
  const [code = 0, value = 0] = reply;
  const compare = (name: keyof LineSettings, used: string | number | undefined): void => {
    if (isOutdated || !used || used === line[name]) return;
    note(`the terminal server cannot do ${name}="${line[name]}"; using ${used} instead`);
  };
  switch (code - FROM_SERVER) {
    case BAUD:
      compare("baud", reply.length === 5 ? reply.readUInt32BE(1) : undefined);
      break;
    case DATA_BITS:
      compare("dataBits", value);
      break;
    case PARITY:
      compare("parity", PARITIES[value - 1]);
      break;
    case STOP_BITS:
      compare("stopBits", STOP_LENGTHS[value - 1]);
      break;
    case LINE_STATE:
      if (value & OVERRUN_BIT) overran?.(1);
      if (value & BREAK_BIT) receivedBreaks?.(1);
  }
}
