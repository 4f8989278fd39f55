/** The daemon's own messages. They go through the rules with the tag `logweir` and the facility `syslog`. */
export interface Logger {
  error(text: string): void;
  warn(text: string): void;
  info(text: string): void;
  /** Printed only while debugging is on, and never logged through the rules. */
  debug(text: string): void;
}

export function prefixed(log: Logger, prefix: string): Logger {
  return {
    error: (text) => log.error(`${prefix}: ${text}`),
    warn: (text) => log.warn(`${prefix}: ${text}`),
    info: (text) => log.info(`${prefix}: ${text}`),
    debug: (text) => log.debug(`${prefix}: ${text}`),
  };
}
