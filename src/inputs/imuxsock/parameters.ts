import { asBytes, type Bytes } from "../../message/bytes.js";
import { Severity } from "../../message/priority.js";
import { interfaceAddress } from "../../module/local-address.js";
import * as p from "../../module/parameters.js";

const MAX_BURST = 2 ** 31 - 1;

/** What the system socket and the other sockets have in common. Their legacy directives differ. */
function socketOptions(legacy: Readonly<Record<string, p.Traits["legacy"]>>, expectsHostname = false) {
  const flag = (name: string, fallback: boolean, help: string): p.Parameter<boolean> =>
    p.flag({ default: fallback, legacy: legacy[name], help });
  return {
    ignoreTimestamp: flag("ignoreTimestamp", true, "Ignores the time in the message."),
    useSysTimeStamp: flag("useSysTimeStamp", true, "Uses the kernel's time of arrival, whatever the message says."),
    ignoreOwnMessages: flag("ignoreOwnMessages", true, "Drops what this daemon itself sends to the socket."),
    flowControl: flag("flowControl", false, "Makes senders wait, for up to 10 seconds, while an output is behind."),
    usePIDFromSystem: flag("usePIDFromSystem", false, "Writes the pid that the kernel reports into the tag."),
    annotate: flag("annotate", false, "Appends the sender's ids, name, program and command line."),
    parseTrusted: flag("parseTrusted", false, "With annotate, puts those into $! instead of the text."),
    "annotate.extended": flag("annotate.extended", false, "Sets $!unit, $!cgroup and $!container."),
    unlink: flag("unlink", true, "Removes the socket file at exit."),
    useSpecialParser: flag("useSpecialParser", true, "Reads the format of syslog(3). Off uses the ruleset's parsers."),
    parseHostname: flag(
      "parseHostname",
      expectsHostname,
      "With the ruleset's parsers, expects a host name in RFC 3164 headers.",
    ),
    ignoreHostname: p.flag({
      default: false,
      help: "Reads past a host name that the sender wrote, as nginx does, and keeps the socket's.",
    }),
    "rateLimit.per": p.choice(
      "process",
      "socket",
    )({
      default: "process",
      help: "What has a limit of its own. A jail escapes a limit for each process by forking.",
    }),
    "rateLimit.interval": p.integer({
      default: 0,
      legacy: legacy.interval,
      help: "Seconds over which each process or socket is limited; 0 for no limit.",
    }),
    "rateLimit.burst": p.integer({
      default: 200,
      max: MAX_BURST,
      legacy: legacy.burst,
      help: "The messages that a process or socket may send in that interval.",
    }),
    "rateLimit.name": p.rateLimitName,
    "rateLimit.severity": p.severity({
      default: Severity.alert,
      legacy: legacy.severity,
      help: "Messages more severe than this are never limited.",
    }),
  } satisfies p.Parameters;
}

type SocketOptions = ReturnType<typeof socketOptions>;

export const inputParameters = {
  socket: p.text({
    required: true,
    legacy: "AddUnixListenSocket",
    help: "The socket's path. With jails, its path inside each jail.",
  }),
  jails: p.text({ help: "A pattern for folders that each get a socket, including those that appear later." }),
  hostname: p.bytes({
    legacy: { name: "InputUnixListenSocketHostName", once: true },
    help: "The host name of these messages. With jails, it is each folder's name unless given.",
  }),
  ruleset: p.ruleset({ help: "The ruleset that gets the messages." }),
  localIPIF: interfaceAddress({
    help: "The network interface whose address is fromhost-ip, in place of the module's.",
  }),
  createPath: p.flag({
    legacy: "InputUnixListenSocketCreatePath",
    help: "Makes missing folders. Unless given, that is done only once for each new jail.",
  }),
  ...socketOptions({
    ignoreTimestamp: "InputUnixListenSocketIgnoreMsgTimestamp",
    useSysTimeStamp: "InputUnixListenSocketUseSysTimeStamp",
    flowControl: "InputUnixListenSocketFlowControl",
    usePIDFromSystem: "InputUnixListenSocketUsePIDFromSystem",
    annotate: "InputUnixListenSocketAnnotate",
    parseTrusted: "ParseTrusted",
    interval: "IMUXSockRateLimitInterval",
    burst: "IMUXSockRateLimitBurst",
    severity: "IMUXSockRateLimitSeverity",
  }),
} satisfies p.Parameters;

export type Settings = p.Values<typeof inputParameters>;

// Whatever its manual says, rsyslog expects a host name on the system socket unless told otherwise.
const systemOptions = socketOptions(
  {
    ignoreTimestamp: "SystemLogSocketIgnoreMsgTimestamp",
    useSysTimeStamp: "SystemLogUseSysTimeStamp",
    flowControl: ["SystemLogSocketFlowControl", "SystemLogFlowControl"],
    usePIDFromSystem: "SystemLogUsePIDFromSystem",
    annotate: "SystemLogSocketAnnotate",
    parseTrusted: "SystemLogParseTrusted",
    interval: "SystemLogRateLimitInterval",
    burst: "SystemLogRateLimitBurst",
    severity: "SystemLogRateLimitSeverity",
  },
  true,
);

const SYSTEM_PREFIX = "sysSock.";
type SystemOptions = { [Name in keyof SocketOptions as `${typeof SYSTEM_PREFIX}${Name}`]: SocketOptions[Name] };

export const moduleParameters = {
  "sysSock.use": p.flag({
    default: true,
    legacy: { name: "OmitLocalLogging", convert: (text: Bytes) => asBytes(p.parseFlag(text) ? "off" : "on") },
    help: "Listens on the system socket.",
  }),
  localIPIF: interfaceAddress({
    legacy: "IMUXSockLocalIPIF",
    help: "The network interface whose address is the fromhost-ip of all its sockets, in place of $LocalHostIPIF.",
  }),
  "sysSock.name": p.text({
    legacy: "SystemLogSocketName",
    help: "The system socket: /dev/log, or under systemd /run/systemd/journal/syslog, unless given.",
  }),
  ...(Object.fromEntries(
    Object.entries(systemOptions).map(([name, parameter]) => [SYSTEM_PREFIX + name, parameter]),
  ) as SystemOptions),
} satisfies p.Parameters;

/** The system socket's options under the names that input() gives them. */
export function systemSocketSettings(module: p.Values<typeof moduleParameters>): Partial<Settings> {
  const names = Object.keys(systemOptions) as (keyof SocketOptions)[];
  return Object.fromEntries(names.map((name) => [name, module[`${SYSTEM_PREFIX}${name}`]]));
}
