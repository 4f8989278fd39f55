import { asBytes, type Bytes } from "../message/bytes.js";
import { Severity } from "../message/priority.js";
import { interfaceAddress } from "./local-address.js";
import * as p from "./parameters.js";

const assignments = p.listOf("list", (text) => {
  if (!/^[^=]+=/.test(text)) throw new p.ValueError("must hold NAME=VALUE pairs");
  return text;
});

function olderSyntax(what: string): p.Parameter<"enable" | "warn" | "disable"> {
  const help = `Whether the ${what} below it are accepted, draw a warning, or are errors.`;
  return p.choice("enable", "warn", "disable")({ default: "enable", help });
}

const DEBUGGING = "It concerns rsyslog's debugging output; logweir has -d and SIGUSR1.";
const WORKERS = "There are no worker threads to stop.";
const CAPABILITIES =
  "Capabilities are limited by the unit that `logweir service` prints, and given up with privDrop.*.";

/** What rsyslog knows and logweir has no use for. */
const rsyslogOnly = {
  "debug.gnutls": p.noEffect("TLS is Node's, and a refused connection is logged with its cause."),
  "debug.files": p.noEffect(DEBUGGING),
  "debug.whitelist": p.noEffect(DEBUGGING),
  "debug.unloadModules": p.noEffect(DEBUGGING),
  "debug.level": p.noEffect(DEBUGGING, "DebugLevel"),
  "debug.abortOnProgramError": p.noEffect(DEBUGGING),
  "debug.printLists": p.noEffect(DEBUGGING, [
    "DebugPrintTemplateList",
    "DebugPrintModuleList",
    "DebugPrintCfSysLineHandlerList",
  ]),
  "internal.developerOnly.options": p.noEffect("It serves rsyslog's own tests."),
  processInternalMessages: p.noEffect("The daemon's own messages always go through its rules."),
  "stdlog.channelSpec": p.noEffect("The daemon's own messages always go through its rules."),
  "janitor.interval": p.noEffect("Each part closes what is idle on a timer of its own."),
  "shutdown.enable.ctlc": p.noEffect("Ctrl-C always stops the daemon, after it has drained."),
  "shutdown.queue.doubleSize": p.noEffect("A queue always takes back the batch that is in flight."),
  "default.action.queue.timeoutWorkerthreadShutdown": p.noEffect(WORKERS),
  "default.ruleset.queue.timeoutWorkerthreadShutdown": p.noEffect(WORKERS),
  reportChildProcessExits: p.noEffect("A program that fails is always reported, by the action that ran it."),
  "security.abortOnIDResolutionFail": {
    ...p.noEffect("An unknown user or group is always an error, and in privDrop.* it always prevents the start."),
    aliases: ["security.abortOnIDResoultionFail"],
  },
  operatingStateFile: p.noEffect("No such file is written; `logweir status` shows the daemon's state."),
  moduleDirectory: p.noEffect("Modules are part of the package, or are named by their path.", "ModDir"),
  optimizeForUniprocessor: p.noEffect("rsyslog ignores it too.", "OptimizeForUniprocessor"),
  generateConfigGraph: p.noEffect("rsyslog ignores it too; see `logweir explain`.", "GenerateConfigGraph"),
  sleep: p.noEffect("Reading a config never waits; actions retry until their targets are up.", "Sleep"),
  "systemd.notifyReadyDelay": p.noEffect("systemd is always told of the start once the inputs are open."),
  "libcapng.enable": p.noEffect(CAPABILITIES),
  "libcapng.default": p.noEffect(CAPABILITIES),
  defaultOpenSSLEngine: p.unsupported("TLS runs on Node's OpenSSL, which loads no engines."),
  klogLocalIPIF: p.noEffect("rsyslog ignores it too; use $LocalHostIPIF.", "klogLocalIPIF"),
} satisfies p.Parameters;

/** The parameters of global(). */
export const globalParameters = {
  workDirectory: p.text({ legacy: "WorkDirectory", help: "The folder for queue and state files." }),
  umask: p.mode({ legacy: "Umask", help: "The daemon's umask." }),
  localHostname: p.bytes({ legacy: "LocalHostName", help: "Replaces this host's name." }),
  localHostIPIF: interfaceAddress({
    legacy: "LocalHostIPIF",
    help: "The network interface whose address is the fromhost-ip of local messages; 127.0.0.1 if unset.",
  }),
  preserveFQDN: p.flag({ default: false, legacy: "PreserveFQDN", help: "Keeps the domain in host names." }),
  environment: assignments({ default: [], help: "NAME=VALUE pairs for the daemon's environment." }),
  abortOnUncleanConfig: p.flag({
    default: false,
    legacy: "AbortOnUncleanConfig",
    help: 'Refuses to start if the config has errors. compatibility.defaults.secure="strict" makes on the default.',
  }),
  "compatibility.defaults.secure": p.choice(
    "backward-compatible",
    "warn",
    "strict",
  )({ default: "backward-compatible", help: "strict chooses safer defaults, and warn points out where it would." }),
  "compatibility.configFormat.legacy": olderSyntax("$ directives"),
  "compatibility.configFormat.syslogd": olderSyntax("selectors such as mail.info"),
  "compatibility.configFormat.property": olderSyntax("property filters"),
  abortOnFailedQueueStartup: p.flag({
    default: false,
    help: "Refuses to start if a disk queue cannot be opened, instead of keeping it in memory.",
  }),
  maxOpenFiles: p.integer({ min: 1, legacy: "MaxOpenFiles", help: "The limit on open files." }),
  repeatedMsgReduction: p.flag({
    default: false,
    legacy: "RepeatedMsgReduction",
    help: "Sums up a run of equal messages in one line.",
  }),
  "inputs.timeout.shutdown": p.integer({ default: 1000, help: "Milliseconds that inputs get to stop." }),

  "privDrop.user.name": p.user({
    aliases: ["privDrop.user.id"],
    legacy: ["PrivDropToUser", "PrivDropToUserID"],
    help: "The user to become once the inputs are open.",
  }),
  "privDrop.group.name": p.group({
    aliases: ["privDrop.group.id"],
    legacy: ["PrivDropToGroup", "PrivDropToGroupID"],
    help: "The group to become once the inputs are open.",
  }),
  "privDrop.group.keepSupplemental": p.flag({ default: false, help: "Keeps the supplementary groups." }),

  maxMessageSize: p.size({
    default: 8096,
    min: 128,
    max: 2 ** 26,
    legacy: "MaxMessageSize",
    help: "The longest message, in bytes.",
  }),
  "oversizemsg.input.mode": p.choice(
    "truncate",
    "split",
    "accept",
  )({ default: "truncate", help: "What happens to a longer message." }),
  "oversizemsg.report": p.flag({ default: true, help: "Logs a notice about longer messages." }),
  "oversizemsg.errorfile": p.text({ help: "A file that gets the longer messages as JSON." }),

  "parser.escapeControlCharactersOnReceive": p.flag({
    default: true,
    legacy: "EscapeControlCharactersOnReceive",
    help: "Writes control characters as #012.",
  }),
  "parser.controlCharacterEscapePrefix": p.character({
    default: asBytes("#"),
    legacy: "ControlCharacterEscapePrefix",
    help: "The character before the octal code.",
  }),
  "parser.escapeControlCharacterTab": p.flag({
    default: true,
    legacy: "EscapeControlCharacterTab",
    help: "Escapes tabs too.",
  }),
  "parser.escapeControlCharactersCStyle": p.flag({ default: false, help: "Writes \\n instead of #012." }),
  "parser.escape8BitCharactersOnReceive": p.flag({
    default: false,
    legacy: "Escape8BitCharactersOnReceive",
    help: "Escapes bytes above 127.",
  }),
  "parser.spaceLFOnReceive": p.flag({
    default: false,
    legacy: "SpaceLFOnReceive",
    help: "Turns line feeds into spaces.",
  }),
  "parser.dropTrailingLFOnReception": p.flag({
    default: true,
    legacy: "DropTrailingLFOnReception",
    help: "Drops one final line feed.",
  }),
  "parser.dropTrailingCROnReception": p.flag({ default: false, help: "Then drops one final carriage return." }),
  "parser.parseHostnameAndTag": p.flag({ default: true, help: "Reads host name and tag from RFC 3164 messages." }),
  "parser.permitSlashInProgramName": p.flag({ default: false, help: "Lets programname go on past a slash." }),
  "parser.supportCompressionExtension": p.flag({
    default: true,
    help: 'Unpacks a network message that is a "z" and zlib data.',
  }),
  compactJsonString: p.flag({ default: false, help: "Templates write JSON variables without spaces." }),
  "variables.caseSensitive": p.flag({ default: false, help: "Tells variable names apart by letter case." }),

  "action.reportSuspension": p.flag({ default: true, help: "Logs when an action is suspended and when it resumes." }),
  "action.reportSuspensionContinuation": p.flag({ default: false, help: "Also logs each retry that fails." }),
  "default.action.queue.timeoutShutdown": p.integer({ help: "The default of queue.timeoutShutdown for actions." }),
  "default.action.queue.timeoutActionCompletion": p.integer({
    help: "The default of queue.timeoutActionCompletion for actions.",
  }),
  "default.action.queue.timeoutEnqueue": p.integer({ help: "The default of queue.timeoutEnqueue for actions." }),
  "default.ruleset.queue.timeoutShutdown": p.integer({ help: "The default of queue.timeoutShutdown for rulesets." }),
  "default.ruleset.queue.timeoutActionCompletion": p.integer({
    help: "The default of queue.timeoutActionCompletion for rulesets.",
  }),
  "default.ruleset.queue.timeoutEnqueue": p.integer({ help: "The default of queue.timeoutEnqueue for rulesets." }),

  "internalmsg.severity": p.severity({
    default: Severity.info,
    help: "The least severe of the daemon's own messages to log.",
  }),
  "internalmsg.ratelimit.interval": p.integer({
    default: 5,
    help: "Seconds over which the daemon's own messages are limited; 0 for no limit.",
  }),
  "internalmsg.ratelimit.burst": p.integer({
    default: 500,
    help: "The daemon's own messages allowed in that interval.",
  }),
  "errorMessagesToStderr.maxNumber": p.integer({ help: "The most errors to print on standard error." }),
  errorMessagesToStderr: p.flag({
    default: true,
    legacy: "ErrorMessagesToStderr",
    help: "Prints the daemon's errors on standard error too.",
  }),
  allMessagesToStderr: p.flag({ default: false, help: "Prints all of the daemon's own messages there." }),
  logStatusMessages: p.flag({ default: true, legacy: "LogRSyslogStatusMessages", help: "Logs start, HUP and exit." }),
  "debug.logFile": p.text({ legacy: "DebugFile", help: "A file for debugging output, instead of standard error." }),
  "debug.onShutdown": p.flag({ default: false, help: "Turns debugging on at shutdown." }),

  "net.ipProtocol": p.choice(
    "unspecified",
    "ipv4-only",
    "ipv6-only",
  )({ default: "unspecified", help: "The IP versions to use." }),
  "net.enableDNS": p.flag({ default: true, help: "Looks up the names of senders." }),
  "net.permitACLWarning": p.flag({ default: true, help: "Logs senders that $AllowedSender refuses." }),
  "net.aclResolveHostname": p.flag({
    default: true,
    help: "Turns the host names of $AllowedSender into addresses at start.",
  }),
  "net.aclAddHostnameOnFail": p.flag({ default: false, help: "Matches by name if that fails." }),
  allowedSenders: p.list({
    default: [],
    legacy: { name: "AllowedSender", appends: true },
    help: 'Lines such as "UDP, 192.0.2.0/24, *.example.net".',
  }),
  dropMsgsWithMaliciousDnsPTRRecords: p.flag({
    default: false,
    legacy: "DropMsgsWithMaliciousDnsPTRRecords",
    help: "Drops messages from a sender whose name looks like an address.",
  }),
  "reverselookup.cache.ttl.enable": p.flag({ default: false, help: "Lets cached sender names expire." }),
  "reverselookup.cache.ttl.default": p.integer({ default: 86400, help: "Seconds after which they expire." }),
  "senders.keepTrack": p.flag({ default: false, help: "Counts the messages of each TCP sender." }),
  "senders.timeoutAfter": p.integer({ default: 43200, help: "Seconds of silence after which a sender is forgotten." }),
  "senders.reportNew": p.flag({ default: false, help: "Logs each new sender." }),
  "senders.reportGoneAway": p.flag({ default: false, help: "Logs each forgotten sender." }),

  defaultNetstreamDriver: p.choice(
    "ptcp",
    "gtls",
    "ossl",
  )({ default: "ptcp", legacy: "DefaultNetstreamDriver", help: "gtls and ossl both mean Node's TLS." }),
  defaultNetstreamDriverCAFile: p.text({
    legacy: "DefaultNetstreamDriverCAFile",
    help: "The CA certificates for TLS.",
  }),
  defaultNetstreamDriverCRLFile: p.text({
    legacy: "DefaultNetstreamDriverCRLFile",
    help: "The revocation list for TLS.",
  }),
  defaultNetstreamDriverCertFile: p.text({
    legacy: "DefaultNetstreamDriverCertFile",
    help: "This host's certificate.",
  }),
  defaultNetstreamDriverKeyFile: p.text({ legacy: "DefaultNetstreamDriverKeyFile", help: "This host's private key." }),
  netstreamDriverCaExtraFiles: p.text({
    legacy: "NetstreamDriverCaExtraFiles",
    help: "More CA files, separated by commas.",
  }),

  ...rsyslogOnly,
} satisfies p.Parameters;

export type Globals = p.Values<typeof globalParameters>;

/** The `fromhost-ip` of this host's own messages. */
export function localAddressOf(globals: Globals): Bytes {
  return globals.localHostIPIF ?? asBytes("127.0.0.1");
}
