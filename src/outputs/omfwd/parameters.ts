import { asBytes, type Bytes } from "../../message/bytes.js";
import type { Globals } from "../../module/globals.js";
import * as p from "../../module/parameters.js";
import { RFC3195_PORT } from "../../transport/beep/control.js";
import { type Endpoint, port, ports, SYSLOG_PORT } from "../../transport/ip/endpoint.js";
import { keepAliveParameters } from "../../transport/ip/keep-alive.js";
import {
  authMode,
  type DriverChoice,
  driverSettings,
  streamDriver,
  streamDriverParameters,
  type TlsSettings,
  withSecureDefault,
} from "../../transport/tls/settings.js";
import { legacyTarget } from "../forwarding/legacy-target.js";
import { spoofAddress } from "./spoof-address.js";

const PROTOCOLS = ["udp", "tcp", "rfc3195"] as const;

const protocol = p.scalar(PROTOCOLS.join(", "), (text) => {
  const known = PROTOCOLS.find((name) => name === text.toLowerCase());
  if (known) return known;
  if (/gss/i.test(text)) throw new p.ValueError(`cannot be "${text}"; use the module omgssapi`);
  throw new p.ValueError("must be udp, tcp or rfc3195", PROTOCOLS);
});

/** rsyslog's directive and parameter take several peers in one text. */
const peers = p.listOf("list", (text) => text.split(",").map((peer) => peer.trim()));
const counts = p.listOf("integers", (text) => p.parseInteger(text, { min: 1 }));

/** module() sets these for all actions, and action() for one. */
const tlsFiles = {
  "streamDriver.caFile": streamDriverParameters["streamDriver.caFile"],
  "streamDriver.caExtraFiles": p.text({ help: "More CA files, separated by commas, in place of the global ones." }),
  "streamDriver.crlFile": streamDriverParameters["streamDriver.crlFile"],
  "streamDriver.certFile": streamDriverParameters["streamDriver.certFile"],
  "streamDriver.keyFile": streamDriverParameters["streamDriver.keyFile"],
} satisfies p.Parameters;

export const moduleParameters = {
  template: p.template({
    default: "RSYSLOG_TraditionalForwardFormat",
    help: "The template of the actions that name none.",
  }),
  "iobuffer.maxSize": p.noEffect("Each batch is one write."),
  ...tlsFiles,
} satisfies p.Parameters;

export const parameters = {
  target: p.list({
    requiredWithout: "targetSrv",
    help: "The host to send to, or a list of hosts that take turns. It or targetSrv is required.",
  }),
  targetSrv: p.text({
    help: "A domain whose SRV records _syslog._udp or _syslog._tcp give the targets and their ports.",
  }),
  port: ports({
    help: `The port or service name; with several targets, one for all or each. If unset, ${SYSLOG_PORT}, or ${RFC3195_PORT} for rfc3195.`,
  }),
  protocol: protocol({ default: "udp", help: "TLS is tcp with streamDriverMode." }),
  template: p.template({
    legacy: ["ActionForwardDefaultTemplate", "ActionForwardDefaultTemplateName"],
    help: "The format of a message.",
  }),

  "pool.messageCount": counts({
    default: [1],
    help: "The messages that a target gets in its turn: one number for all targets, or one for each.",
  }),
  "pool.resumeInterval": p.integer({
    default: 30,
    min: 1,
    help: "Seconds before a failed target is tried again while another one works.",
  }),
  "backup.target": p.text({ help: "The host that gets the messages while no target can be reached over TCP." }),
  "backup.port": port({ help: "Its port; that of the first target if unset." }),

  tcp_framing: p.choice(
    "traditional",
    "octet-counted",
  )({ default: "traditional", help: "Whether a message ends in a delimiter or starts with its length." }),
  tcp_frameDelimiter: p.integer({ default: 10, max: 255, help: "The code of that delimiter." }),
  tcp_connection: p.choice(
    "persistent",
    "per-message",
  )({ default: "persistent", help: "Whether each message gets a connection of its own." }),
  "conn.timeout": p.integer({ default: 10, help: "Seconds to wait for a connection, and for its TLS handshake." }),
  sendTimeout: p.integer({
    help: "Seconds that a target may take no data before it counts as failed. If unset, 4 while there is another target to try.",
  }),
  tcp_user_timeout: p.integer({
    default: 0,
    max: 2 ** 31 - 1,
    help: "Milliseconds after which the kernel ends a connection with unacknowledged data; 0 for the system's default.",
  }),
  idleTimeout: p.integer({ default: 1800, help: "Seconds after which an unused connection is closed; 0 for never." }),
  rebindInterval: p.integer({ help: "Opens a new socket after this many TCP batches or UDP messages." }),
  "tcp.rebindInterval": p.integer({ legacy: "ActionSendTCPRebindInterval", help: "The same, for TCP only." }),
  "udp.rebindInterval": p.integer({ legacy: "ActionSendUDPRebindInterval", help: "The same, for UDP only." }),
  resendLastMsgOnReconnect: p.flag({
    default: false,
    legacy: "ActionSendResendLastMsgOnReconnect",
    help: "Sends the last message again after the target has ended a connection.",
  }),
  ...keepAliveParameters("ActionSendTCPKeepAlive"),
  extendedConnectionCheck: p.noEffect("A connection that the target has closed is always noticed at once."),
  conErrSkip: p.noEffect("An outage is logged once, however many attempts fail."),

  "udp.sendToAll": p.flag({ default: false, help: "Sends to every address of the target's name." }),
  "udp.sendDelay": p.integer({ default: 0, help: "Microseconds to wait after each datagram." }),
  "udp.sendBuf": p.size({ max: 2 ** 30, help: "The kernel's send buffer." }),
  address: p.text({ help: "The local address to send from." }),
  ipFreeBind: p.integer({
    default: 2,
    max: 2,
    help: "If the host does not have that address, for UDP: 0 fails, 1 binds anyway, 2 does so with a warning.",
  }),
  device: p.text({ help: "The network interface or VRF to send through." }),
  networkNamespace: p.text({ help: "The namespace in /var/run/netns to send from." }),
  spoofAddress: spoofAddress({
    help: 'For UDP, the source to pose as: an IPv4 address, or a property such as "%fromhost-ip%".',
  }),

  zipLevel: p.integer({ max: 9, help: 'The zlib level. Above 0, it turns on compression.mode="single".' }),
  "compression.mode": p.choice(
    "none",
    "single",
    "stream:always",
  )({ help: "Compresses each message that gains by it, or the whole TCP stream." }),
  "compression.driver": p.choice("zlib", "zstd")({ default: "zlib", help: "The format of a compressed stream." }),
  "compression.stream.flushOnTXEnd": p.noEffect("Each batch is flushed, so that what counts as delivered was sent."),
  maxErrorMessages: p.noEffect("An outage is logged once, however many attempts fail."),

  encoding: p.text({ help: 'The character set to convert to from UTF-8, such as "shift_jis". If unset, none.' }),
  bom: p.flag({ default: false, help: "Puts a byte-order mark before the message text." }),
  facility: p.facility({ help: "Replaces the facility of the messages." }),
  severity: p.severity({ help: "Replaces their severity." }),
  insertSource: p.flag({ default: false, help: 'Puts "FromHost:ADDRESS" before the message text.' }),
  "rateLimit.interval": p.integer({ default: 0, help: "Seconds over which messages are limited; 0 for no limit." }),
  "rateLimit.burst": p.integer({ default: 200, help: "The messages sent in that interval. The rest are dropped." }),
  "rateLimit.name": p.rateLimitName,

  streamDriver: streamDriver({
    aliases: ["streamDriver.name"],
    legacy: "ActionSendStreamDriver",
    help: "gtls and ossl both mean Node's TLS.",
  }),
  streamDriverMode: p.integer({
    max: 1,
    aliases: ["streamDriver.mode"],
    legacy: "ActionSendStreamDriverMode",
    help: "1 for TLS, 0 for none.",
  }),
  streamDriverAuthMode: authMode({
    aliases: ["streamDriver.authMode"],
    legacy: "ActionSendStreamDriverAuthMode",
    help: "How the target is authenticated; x509/name if unset.",
  }),
  streamDriverPermittedPeers: peers({
    legacy: ["ActionSendStreamDriverPermittedPeer", "ActionSendStreamDriverPermittedPeers"].map((name) => ({
      name,
      appends: true,
      once: true,
    })),
    help: "The names or fingerprints that the target may have; its own name if unset.",
  }),
  ...streamDriverParameters,
  ...tlsFiles,
  streamDriverRemoteSNI: p.text({
    aliases: ["streamDriver.remoteSNI"],
    help: "The name to ask for in the TLS handshake; the target's if unset.",
  }),
} satisfies p.Parameters;

export type Values = p.Values<typeof parameters>;

/** Whether an encoding has two or four bytes for each character, any of which can look like a delimiter. */
export function isWideEncoding(encoding: string): boolean {
  return /^(utf-?(16|32)|ucs)/i.test(encoding);
}

/** One port for all targets, or one for each. */
export function portsOf({ port: given = [0], protocol: name }: Values): number[] {
  return given.map((one) => one || (name === "rfc3195" ? RFC3195_PORT : SYSLOG_PORT));
}

export function endpointsOf(values: Values): Endpoint[] {
  const all = portsOf(values);
  return (values.target ?? []).map((host, at) => ({ host, port: all[at] ?? all[0] ?? SYSLOG_PORT }));
}

export function driverChoiceOf(values: Values, globals: Globals): DriverChoice {
  const choice = {
    driver: values.streamDriver,
    mode: values.streamDriverMode,
    authMode: values.streamDriverAuthMode,
    permittedPeers: values.streamDriverPermittedPeers?.flat(),
  };
  return values.protocol === "tcp" ? withSecureDefault(choice, globals) : choice;
}

/** Undefined without TLS. */
export function tlsSettingsOf(values: Values, globals: Globals): TlsSettings | undefined {
  const settings = driverSettings(driverChoiceOf(values, globals), values, globals);
  return settings && { ...settings, serverName: values.streamDriverRemoteSNI };
}

export function withModuleDefaults(
  values: Values,
  { template: _, ...module }: p.Values<typeof moduleParameters>,
): Values {
  return p.inherit(values, module);
}

/** Reads "@host", "@@host:port" and "@@(o,z9)[2001:db8::1]:port". */
export function legacyAction(text: Bytes): Record<string, p.RawValue> {
  const target = legacyTarget(text.replace(/^@@?/, ""));
  if (text.startsWith("@@")) return { ...target, protocol: asBytes("tcp") };
  // The TLS directives hold for all the lines after them, but concern only those that use TCP.
  return { ...target, protocol: asBytes("udp"), streamDriverMode: asBytes("0") };
}
