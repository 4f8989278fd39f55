import { optionalAddon } from "./addon.js";

export type Parity = "none" | "even" | "odd" | "mark" | "space";

export interface Termios {
  readonly baud: number;
  readonly dataBits: number;
  readonly parity: Parity;
  /** Two stop bits, or one and a half with five data bits. */
  readonly longStop: boolean;
  readonly rtscts: boolean;
  readonly xonxoff: boolean;
}

/** Each throws a system error, such as ENOTTY from a driver that lacks the feature. */
export interface SerialCalls {
  /** Makes the line raw. Returns the settings that the driver took. */
  setTermios(fd: number, wanted: Termios): Termios;
  setModemLine(fd: number, line: "dtr" | "rts", raised: boolean): void;
  enableRs485(fd: number): void;
  /** While it is set, only root can open the port again. */
  setExclusive(fd: number, exclusive: boolean): void;
  isExclusive(fd: number): boolean;
  /** How often the hardware or the kernel had no room for input, since the port appeared. */
  countOverruns(fd: number): number;
}

/** Undefined without the addon. */
export function serialCalls(): SerialCalls | undefined {
  return optionalAddon<SerialCalls>();
}
