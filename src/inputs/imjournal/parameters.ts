import { asBytes } from "../../message/bytes.js";
import { Facility, Severity } from "../../message/priority.js";
import * as p from "../../module/parameters.js";

export const moduleParameters = {
  stateFile: p.text({
    legacy: "ImjournalStateFile",
    help: "Keeps the cursor over restarts. A relative name is in the work directory.",
  }),
  fileCreateMode: p.mode({ default: 0o644, help: "The mode of the state file." }),
  fsync: p.flag({ default: false, help: "Syncs the state file to disk." }),
  ignorePreviousMessages: p.flag({
    default: false,
    legacy: "ImjournalIgnorePreviousMessages",
    help: "Without a saved cursor, starts at the end of the journal.",
  }),
  ignoreNonValidStateFile: p.flag({
    default: true,
    help: "Starts afresh if the state file is damaged. If off, reads nothing until it is mended.",
  }),
  "ratelimit.interval": p.integer({
    default: 600,
    legacy: "ImjournalRatelimitInterval",
    help: "Seconds over which messages are limited; 0 for no limit.",
  }),
  "ratelimit.burst": p.integer({
    default: 20_000,
    legacy: "ImjournalRatelimitBurst",
    help: "The messages allowed in that interval.",
  }),
  "rateLimit.name": p.rateLimitName,
  defaultSeverity: p.severity({
    default: Severity.notice,
    legacy: "ImjournalDefaultSeverity",
    help: "For entries without PRIORITY.",
  }),
  defaultFacility: p.facility({
    default: Facility.user,
    legacy: "ImjournalDefaultFacility",
    help: "For entries without SYSLOG_FACILITY.",
  }),
  defaultTag: p.bytes({ default: asBytes("journal"), help: "For entries without SYSLOG_IDENTIFIER or _COMM." }),
  usePid: p.choice(
    "syslog",
    "system",
    "both",
  )({ default: "both", help: "The tag's pid: SYSLOG_PID, _PID, or the first of them that exists." }),
  usePidFromSystem: p.flag({
    default: false,
    legacy: "ImjournalUsePidFromSystem",
    help: 'The same as usePid="system".',
  }),
  remote: p.flag({
    default: false,
    help: "Also reads the journals of other hosts that are stored here, and takes the host name from _HOSTNAME.",
  }),
  namespace: p.text({ help: "Reads this journal namespace, as LogNamespace= names it, instead of the default one." }),
  directory: p.text({ help: "Reads the journal files in this folder instead of the system's." }),
  ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
  persistStateInterval: p.noEffect(
    "The cursor is saved five times a second while it moves.",
    "ImjournalPersistStateInterval",
  ),
  workAroundJournalBug: p.noEffect("rsyslog ignores it too."),
} satisfies p.Parameters;

export type JournalValues = p.Values<typeof moduleParameters>;
