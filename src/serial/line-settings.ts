/** Sets a tty's rate, framing and flow control, and says what is used where the platform cannot do as asked. */
import { errorCode } from "../support/errors.js";
import type { Lane } from "../system/lane.js";
import { enableRs485, type Parity, setDtr, setRts, setTermios, type Termios } from "../system/serial.js";

export type LineControl = "disable" | "enable" | "handshake";

export interface LineSettings {
  readonly baud: number;
  readonly dataBits: number;
  readonly parity: Parity;
  readonly stopBits: number;
  /** Undefined leaves the line as opening the port sets it: raised. */
  readonly dtr: LineControl | undefined;
  readonly rts: LineControl | "toggle" | undefined;
  readonly xonxoff: LineControl;
}

export const LINE_SETTINGS = ["baud", "dataBits", "parity", "stopBits", "dtr", "rts", "xonxoff"] as const;

/** Is told of each setting that is not as asked. */
export type Note = (text: string) => void;

/** A UART tolerates about this much between the rates of sender and receiver. */
const BAUD_TOLERANCE = 0.02;

export function haveSameLine(one: LineSettings, other: LineSettings): boolean {
  return LINE_SETTINGS.every((name) => one[name] === other[name]);
}

/** Whether a driver took a call. Ptys and many adapters refuse those for modem lines. No answer at all is an error. */
async function isTaken(call: Promise<void>): Promise<boolean> {
  try {
    await call;
    return true;
  } catch (error) {
    if (errorCode(error) === "ETIMEDOUT") throw error;
    return false;
  }
}

export function succeeds(call: () => void): boolean {
  try {
    call();
    return true;
  } catch {
    return false;
  }
}

export function termiosFor(line: LineSettings, note: Note): Termios {
  const { baud, dataBits, parity, stopBits } = line;
  if (stopBits === 1.5 && dataBits !== 5) {
    note("Linux has 1.5 stop bits with 5 data bits only; using 1 stop bit instead, which receives the same bytes");
  }
  if (stopBits === 2 && dataBits === 5) {
    note("most ports have no 2 stop bits with 5 data bits; they use 1.5 instead, which receives the same bytes");
  }
  const longStop = stopBits === 2 || (stopBits === 1.5 && dataBits === 5);
  return { baud, dataBits, parity, longStop, rtscts: line.rts === "handshake", xonxoff: line.xonxoff !== "disable" };
}

function noteDifferences(wanted: Termios, taken: Termios, note: Note): void {
  const instead = (asked: string, used: string): void => note(`the port cannot do ${asked}; using ${used} instead`);
  if (Math.abs(taken.baud / wanted.baud - 1) > BAUD_TOLERANCE) instead(`${wanted.baud} baud`, `${taken.baud} baud`);
  if (taken.dataBits !== wanted.dataBits) {
    instead(`${wanted.dataBits} data bits`, wanted.dataBits === 7 ? "8 and clearing the eighth" : `${taken.dataBits}`);
  }
  if (taken.parity !== wanted.parity) instead(`${wanted.parity} parity`, taken.parity);
  if (wanted.longStop && !taken.longStop) instead("more than 1 stop bit", "1");
  if (wanted.rtscts && !taken.rtscts) instead('rts="handshake"', "a raised RTS");
  if (wanted.xonxoff && !taken.xonxoff) instead("XON/XOFF", "no software flow control");
}

export function noteMissingModemLines(note: Note): void {
  note("the port has no modem lines, so dtr and rts have no effect; reading without them instead");
}

/** Returns whether the port's settings can hold the sender back. */
export async function applyLineSettings(lane: Lane, fd: number, line: LineSettings, note: Note): Promise<boolean> {
  const wanted = termiosFor(line, note);
  const taken = await setTermios(lane, fd, wanted);
  noteDifferences(wanted, taken, note);
  if (line.rts === "toggle" && !(await isTaken(lane.callInTime(enableRs485, fd)))) {
    note('the port has no RS-485 mode for rts="toggle"; keeping RTS low instead, as it is while nothing is sent');
  }
  const raisesRts = line.rts !== "disable" && line.rts !== "toggle";
  const hasModemLines =
    (await isTaken(lane.callInTime(setDtr, fd, Number(line.dtr !== "disable")))) &&
    (taken.rtscts || (await isTaken(lane.callInTime(setRts, fd, Number(raisesRts)))));
  if (!hasModemLines && (line.dtr ?? line.rts) !== undefined) noteMissingModemLines(note);
  return taken.xonxoff || (hasModemLines && (taken.rtscts || line.dtr === "handshake"));
}
