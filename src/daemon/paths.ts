import { constants } from "node:fs";
import { asBytes } from "../message/bytes.js";
import { errorCode } from "../support/errors.js";
import { access } from "../system/file-calls.js";
import { Lane } from "../system/lane.js";

export const OWN_CONFIG = "/etc/logweir.conf";
export const RSYSLOG_CONFIG = "/etc/rsyslog.conf";
export const DEFAULT_PID_FILE = "/run/logweir.pid";

/** As in rsyslog, the pid file "NONE" means that none is written. */
export const NO_PID_FILE = "NONE";

/** The unit of a second daemon, which `logweir service --name` prints. Its pid file is named after it. */
export function unitNameFor(name: string): string {
  return name.startsWith("logweir-") ? name : `logweir-${name}`;
}

export function pidFileFor(name: string): string {
  return `/run/${unitNameFor(name)}.pid`;
}

export function controlPathFor(pidFile: string): string {
  return pidFile === NO_PID_FILE ? "/run/logweir.ctl" : `${pidFile}.ctl`;
}

/** If logweir's own does not answer, reading it will say so. */
export function defaultConfigPath(): Promise<string> {
  return Lane.of("daemon")
    .callInTime(access, asBytes(OWN_CONFIG), constants.F_OK)
    .then(
      () => OWN_CONFIG,
      (error: unknown) => (errorCode(error) === "ETIMEDOUT" ? OWN_CONFIG : RSYSLOG_CONFIG),
    );
}
