import { Facility, Severity } from "../../message/priority.js";
import * as p from "../../module/parameters.js";

const deleteStateOnFileMove = p.noEffect("A rotated file is forgotten once it is read to its end.");

export const moduleParameters = {
  mode: p.choice(
    "inotify",
    "polling",
    "fen",
  )({ default: "inotify", help: "Whether the kernel reports changes, or files are only polled." }),
  pollingInterval: p.integer({
    default: 10,
    legacy: "InputFilePollInterval",
    help: "Seconds between polls. Under inotify they catch what it misses, as on NFS.",
  }),
  readTimeout: p.integer({ default: 0, help: "The default of the inputs' readTimeout." }),
  "stateFile.directory": p.text({ help: "The folder for state files, instead of the work directory." }),
  timeoutGranularity: p.noEffect("Each file's readTimeout has a timer of its own."),
  sortFiles: p.noEffect("Files that are found together are always read in the order of their names."),
  normalizePath: p.noEffect("Paths are always normalised."),
  deleteStateOnFileMove,
  maxInotifyWatches: p.noEffect("Only folders are watched, and one that the kernel refuses is polled."),
  inotifyFallbackInterval: p.noEffect("What inotify misses is found at each pollingInterval."),
} satisfies p.Parameters;

export const parameters = {
  file: p.text({
    required: true,
    legacy: { name: "InputFileName", once: true },
    help: "The file. `*`, `?` and `[]` match in any part of the path, and `**` matches any depth of folders.",
  }),
  tag: p.bytes({
    required: true,
    legacy: { name: "InputFileTag", once: true },
    help: "The tag, with its colon if one is wanted.",
  }),
  facility: p.facility({ default: Facility.local0, legacy: "InputFileFacility", help: "The facility." }),
  severity: p.severity({ default: Severity.notice, legacy: "InputFileSeverity", help: "The severity." }),
  ruleset: p.ruleset({ legacy: "InputFileBindRuleset", help: "The ruleset that gets the messages." }),
  readMode: p.integer({
    default: 0,
    max: 2,
    legacy: "InputFileReadMode",
    help: "A message is a line (0), a paragraph (1), or a line with the indented ones after it (2).",
  }),
  "startmsg.regex": p.bytes({ help: "An extended regular expression for the first line of a message." }),
  "endmsg.regex": p.bytes({ help: "An extended regular expression for the last line of a message." }),
  readTimeout: p.integer({ help: "Seconds of silence that end a message of several lines; 0 for never." }),
  escapeLF: p.flag({
    default: true,
    legacyDefault: false,
    help: "Writes the line breaks in a message as #012, or as \\n under a regular expression. Off for $InputRunFileMonitor.",
  }),
  "escapeLF.replacement": p.bytes({ help: "Other text for those line breaks." }),
  addMetadata: p.flag({ default: true, help: "Sets $!metadata!filename and $!metadata!fileoffset." }),
  addCeeTag: p.flag({ default: false, help: "Puts @cee: before the text." }),
  needParse: p.flag({ default: false, help: "Runs the ruleset's parsers on each message." }),
  freshStartTail: p.flag({ default: false, help: "At the very first start, skips what the files already hold." }),
  ignoreOlderThan: p.integer({
    default: 0,
    help: "Leaves a new file alone while its last change is more than these seconds ago.",
  }),
  trimLineOverBytes: p.integer({
    default: 0,
    legacy: "InputFileTrimLineOverBytes",
    help: "Cuts a message at this length; 0 for never.",
  }),
  discardTruncatedMsg: p.flag({
    default: false,
    help: "Drops the rest of a message of several lines that is over maxMessageSize.",
  }),
  msgDiscardingError: p.flag({ default: true, help: "Logs a notice about messages over maxMessageSize." }),
  maxLinesPerMinute: p.integer({
    default: 0,
    help: "Drops a file's messages beyond this many a minute; 0 for no limit.",
  }),
  maxBytesPerMinute: p.size({
    default: 0,
    help: "Drops a file's messages beyond this many bytes a minute; 0 for no limit.",
  }),
  "delay.message": p.integer({ default: 0, help: "Microseconds to wait after each line of a file." }),
  persistStateInterval: p.integer({
    default: 0,
    legacy: "InputFilePersistStateInterval",
    help: "Above 0, saves the position after each batch instead of five times a second.",
  }),
  persistStateAfterSubmission: p.flag({
    default: false,
    help: "Saves the position after each batch, and syncs it to disk.",
  }),
  stateFile: p.noEffect("The state file is named after the pattern, and covers all its files.", {
    name: "InputFileStateFile",
    once: true,
  }),
  maxLinesAtOnce: p.noEffect("Busy files always take turns.", "InputFileMaxLinesAtOnce"),
  maxSubmitAtOnce: p.noEffect("A batch is one read."),
  reopenOnTruncate: p.noEffect("A truncated file is always read again from its start."),
  deleteStateOnFileDelete: p.noEffect("A deleted file is forgotten once it is read to its end."),
  deleteStateOnFileMove,
  removeStateOnDelete: p.noEffect("A deleted file is forgotten once it is read to its end."),
  fileNotFoundError: p.flag({
    default: true,
    help: "Logs once if a file without wildcards does not exist at the start.",
  }),
} satisfies p.Parameters;

export type FileValues = p.Values<typeof parameters>;
export type ModuleValues = p.Values<typeof moduleParameters>;
