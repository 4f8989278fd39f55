/** The daemon's own messages. They go through the rules with the tag `logweir` and the facility `syslog`. */
export interface Logger {
  error(text: string): void;
  warn(text: string): void;
  info(text: string): void;
  /** Printed only while debugging is on, and never logged through the rules. */
  debug(text: string): void;
}

export function prefixed(log: Logger, prefix: string | (() => string)): Logger {
  const line = (text: string): string => `${typeof prefix === "string" ? prefix : prefix()}: ${text}`;
  return {
    error: (text) => log.error(line(text)),
    warn: (text) => log.warn(line(text)),
    info: (text) => log.info(line(text)),
    debug: (text) => log.debug(line(text)),
  };
}
