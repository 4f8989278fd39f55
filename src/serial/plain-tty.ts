/** Opens a tty with serialport alone, for installations without the addon. */
import { autoDetect, type LinuxPortBinding } from "@serialport/bindings-cpp";
import type { Termios } from "../system/serial.js";
import { closePolled, type Device } from "./device-link.js";
import { type LineSettings, type Note, noteMissingModemLines, termiosFor } from "./line-settings.js";

const WITHOUT_ADDON = "without logweir's native addon,";

/** A receiver does not check the parity bit, so any kind of parity reads the same bytes. */
function parityFor({ parity }: Termios, note: Note): "none" | "even" | "odd" {
  if (parity !== "mark" && parity !== "space") return parity;
  note(`${WITHOUT_ADDON} there is no ${parity} parity; using even parity, unchecked, instead`);
  return "even";
}

export async function openWithoutAddon(path: string, line: LineSettings, note: Note): Promise<Device> {
  note(
    `${WITHOUT_ADDON} settings are not read back, overruns and breaks are not counted, and only flock guards the port`,
  );
  if (line.rts === "toggle") note(`${WITHOUT_ADDON} there is no rts="toggle"; keeping RTS low instead`);
  const termios = termiosFor(line, note);
  const port = (await autoDetect().open({
    path,
    baudRate: termios.baud,
    dataBits: termios.dataBits as 5 | 6 | 7 | 8,
    parity: parityFor(termios, note),
    stopBits: termios.longStop ? 2 : 1,
    rtscts: termios.rtscts,
    xon: termios.xonxoff,
    xoff: termios.xonxoff,
    lock: true,
  })) as LinuxPortBinding;

  const fd = port.fd as number;
  const rts = line.rts !== "disable" && line.rts !== "toggle";
  const setDtr = (dtr: boolean): Promise<boolean> =>
    port.set({ dtr, rts }).then(
      () => true,
      () => false,
    );
  const hasModemLines = (line.dtr ?? line.rts) === undefined || (await setDtr(line.dtr !== "disable"));
  if (!hasModemLines) noteMissingModemLines(note);
  return {
    path,
    fd,
    isTty: true,
    canWait: termios.xonxoff || termios.rtscts || line.dtr === "handshake",
    poller: port.poller,
    setReady: line.dtr === "handshake" ? setDtr : undefined,
    setBaud: (baudRate) => port.update({ baudRate }),
    close: () => closePolled(path, fd, port.poller),
  };
}
