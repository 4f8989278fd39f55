/** rsyslogd's command line. Node's own parser reads it, which keeps the start quick. */
import { parseArgs } from "node:util";
import { didYouMean } from "../support/suggest.js";
import { COMMANDS } from "./commands.js";

export const OPTIONS = {
  foreground: { short: "n", type: "boolean", help: "stay in the foreground" },
  config: { short: "f", type: "string", value: "FILE", help: "the config (/etc/logweir.conf, else /etc/rsyslog.conf)" },
  "pid-file": { short: "i", type: "string", value: "FILE", help: "the pid file (/run/logweir.pid), or NONE" },
  control: { type: "string", value: "PATH", help: "the control socket (the pid file plus .ctl, or /run/logweir.ctl)" },
  check: { short: "N", type: "string", value: "LEVEL", help: "with a level of 1 or more, check the config and exit" },
  "write-config": { short: "o", type: "string", value: "FILE", help: "write the config with its includes to a file" },
  "no-chdir": { short: "C", type: "boolean", help: "do not change to the root directory" },
  debug: { short: "d", type: "boolean", help: "print debugging output; SIGUSR1 toggles it" },
  ipv4: { short: "4", type: "boolean", help: "use IPv4 only" },
  ipv6: { short: "6", type: "boolean", help: "use IPv6 only" },
  "no-dns": { short: "x", type: "boolean", help: "do not look up the names of senders" },
  version: { short: "v", type: "boolean", help: "print the version and exit" },
  help: { short: "h", type: "boolean", help: "print this help and exit" },
} as const;

/** Flags of sysklogd and of older versions of rsyslog. */
const REPLACED: Readonly<Record<string, string>> = {
  a: 'use input(type="imuxsock" socket="PATH")',
  A: 'use action(type="omfwd" udp.sendToAll="on")',
  c: "there are no compatibility modes: remove it",
  D: "use `logweir check` to find syntax errors",
  e: "every message is logged unless $RepeatedMsgReduction is on",
  g: 'use module(load="imgssapi") and input(type="imgssapi" port="514")',
  l: 'use global(preserveFQDN="off") or a template to shorten host names',
  m: 'use module(load="immark" interval="SECONDS")',
  M: 'modules are built in; load your own with module(load="/path/module.js")',
  p: 'use module(load="imuxsock" sysSock.name="PATH")',
  q: 'use global(net.aclAddHostnameOnFail="on")',
  Q: 'use global(net.aclResolveHostname="off")',
  r: 'use module(load="imudp") and input(type="imudp" port="514")',
  s: 'use global(preserveFQDN="off") or a template to shorten host names',
  S: 'use action(type="omfwd" address="ADDRESS")',
  t: 'use module(load="imtcp") and input(type="imtcp" port="514")',
  T: "use RootDirectory= in the systemd unit, or chroot(1)",
  u: 'use global(parser.parseHostnameAndTag="off") for -u1, and -C for -u2',
  w: 'use global(net.permitACLWarning="off")',
};

export type DaemonFlags = ReturnType<typeof parseArgs<{ options: typeof OPTIONS }>>["values"];

export function parseDaemonFlags(args: readonly string[]): DaemonFlags {
  const { tokens } = parseArgs({ args: [...args], options: OPTIONS, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind === "positional") {
      const hint = Object.hasOwn(COMMANDS, token.value)
        ? "a command comes first, before its flags"
        : didYouMean(token.value, [...Object.keys(COMMANDS), "help"]);
      throw new Error(`unknown command "${token.value}"; ${hint ?? "see --help"}`);
    }
    if (token.kind !== "option" || Object.hasOwn(OPTIONS, token.name)) continue;
    if (Object.hasOwn(REPLACED, token.name))
      throw new Error(`${token.rawName} is no longer a flag: ${REPLACED[token.name]}`);
    if (token.name === "F")
      throw new Error("-F is not supported: logweir reads YAML and RainerScript, but does not translate them");
    throw new Error(`unknown flag ${token.rawName}; see --help`);
  }
  const { values } = parseArgs({ args: [...args], options: OPTIONS });
  if (values.check !== undefined && !/^\d+$/.test(values.check)) throw new Error("-N takes a level, as in -N1");
  return values;
}

export function usage(): string {
  const flags = Object.entries(OPTIONS).map(([name, option]) => {
    const spelling = `${"short" in option ? `-${option.short},` : "   "} --${name} ${"value" in option ? option.value : ""}`;
    return `  ${spelling.padEnd(26)}${option.help}`;
  });
  const commands = Object.entries(COMMANDS).map(([name, help]) => `  ${name.padEnd(10)}${help}`);
  return [
    "Usage: logweir [FLAGS]             run the daemon, as rsyslogd would",
    "       logweir COMMAND [OPTIONS]",
    "       logweir help [COMMAND]",
    ...["", "Flags:", ...flags],
    ...["", "Commands:", ...commands],
    "",
    "Signals: HUP reopens files, USR2 reloads the config, and TERM, INT or QUIT drain and exit.",
  ].join("\n");
}
