/** A PRI is facility * 8 + severity. */

// biome-ignore format: rows of eight
export const FACILITY_NAMES: readonly string[] = [
  "kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news",
  "uucp", "cron", "authpriv", "ftp", "ntp", "audit", "alert", "clock",
  "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7",
  "invld",
];

export const SEVERITY_NAMES: readonly string[] = [
  "emerg",
  "alert",
  "crit",
  "err",
  "warning",
  "notice",
  "info",
  "debug",
];

export const Facility = { kern: 0, user: 1, syslog: 5, local0: 16, invalid: 24 } as const;
export const Severity = { emerg: 0, alert: 1, crit: 2, err: 3, warning: 4, notice: 5, info: 6, debug: 7 } as const;

/** The highest valid one: local7.debug. */
export const MAX_PRI = 191;

export function priorityOf(facility: number, severity: number): number {
  return facility * 8 + severity;
}

/** For a message that has no PRI. */
export const DEFAULT_PRI = priorityOf(Facility.user, Severity.notice);
/** For a message whose PRI is malformed or too high. */
export const INVALID_PRI = priorityOf(Facility.invalid, Severity.debug);
/** The size of a table with an entry for every PRI. */
export const PRI_COUNT = INVALID_PRI + 1;

const ALIASES = new Map([
  ["security", "auth"],
  ["panic", "emerg"],
  ["error", "err"],
  ["warn", "warning"],
]);

function numberOf(names: readonly string[], text: string): number | undefined {
  const name = text.toLowerCase();
  const index = /^\d+$/.test(name) ? Number(name) : names.indexOf(ALIASES.get(name) ?? name);
  return index >= 0 && index < names.length ? index : undefined;
}

/** Takes a name, an old alias or a number, in any letter case. */
export function parseFacility(text: string): number | undefined {
  return numberOf(FACILITY_NAMES, text);
}

export function parseSeverity(text: string): number | undefined {
  return numberOf(SEVERITY_NAMES, text);
}
