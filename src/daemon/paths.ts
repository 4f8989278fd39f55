import { existsSync } from "node:fs";

export const DEFAULT_PID_FILE = "/run/logweir.pid";

/** As in rsyslog, the pid file "NONE" means that none is written. */
export const NO_PID_FILE = "NONE";

export function controlPathFor(pidFile: string): string {
  return pidFile === NO_PID_FILE ? "/run/logweir.ctl" : `${pidFile}.ctl`;
}

export function defaultConfigPath(): string {
  return existsSync("/etc/logweir.conf") ? "/etc/logweir.conf" : "/etc/rsyslog.conf";
}
