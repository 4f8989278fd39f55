import { asBytes, type Bytes } from "../message/bytes.js";
import { optionalAddon } from "./addon.js";
import { addonCall, type Lane } from "./lane.js";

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

const termiosCall = addonCall<(number | Bytes)[], Termios>("setTermios", (_, output) => {
  const [baud, dataBits, parity, ...flags] = output.toString().split(" ");
  const [longStop = false, rtscts = false, xonxoff = false] = flags.map((flag) => flag === "1");
  return { baud: Number(baud), dataBits: Number(dataBits), parity: parity as Parity, longStop, rtscts, xonxoff };
});

/** Makes the line raw. Gives the settings that the driver took. */
export function setTermios(lane: Lane, fd: number, wanted: Termios): Promise<Termios> {
  const flags = [wanted.longStop, wanted.rtscts, wanted.xonxoff].map(Number);
  return lane.callInTime(termiosCall, fd, wanted.baud, wanted.dataBits, asBytes(wanted.parity), ...flags);
}

/** The next three fail with an error such as ENOTTY where the driver lacks the feature. */
export const setDtr = addonCall<[fd: number, raised: number], void>("setDtr", () => undefined);
export const setRts = addonCall<[fd: number, raised: number], void>("setRts", () => undefined);
export const enableRs485 = addonCall<[fd: number], void>("enableRs485", () => undefined);

export const sendBreak = addonCall<[fd: number], void>("sendBreak", () => undefined);

/** Counts since the port appeared. */
export interface LineEvents {
  /** How often the hardware or the kernel had no room for input. */
  readonly overruns: number;
  readonly breaks: number;
}

/** These never wait for the hardware. Each throws a system error. */
export interface SerialCalls {
  /** While it is set, only root can open the port again. */
  setExclusive(fd: number, exclusive: boolean): void;
  isExclusive(fd: number): boolean;
  countLineEvents(fd: number): LineEvents;
}

/** Undefined without the addon. */
export function serialCalls(): SerialCalls | undefined {
  return optionalAddon<SerialCalls>();
}
