import type { SyslogFraming } from "../../framing/syslog-stream.js";
import { asBytes } from "../../message/bytes.js";
import type { Globals } from "../../module/globals.js";
import * as p from "../../module/parameters.js";
import { keepAliveOf, keepAliveParameters } from "../../transport/ip/keep-alive.js";
import { DEFAULT_MAX_SESSIONS } from "../../transport/listen/admission.js";
import type { StreamListenerOptions } from "../../transport/listen/stream-listener.js";

const DEFAULT_MAX_FRAME_SIZE = 200_000;
const MAX_FRAME_SIZE = 200_000_000;

/**
 * The limits and options of an input that accepts connections. None has a default of its own, so that module() can
 * give one for all its inputs. `legacy` is what their directives start with, such as "InputTCPServer".
 */
export function sessionParameters(legacy?: string) {
  return {
    maxSessions: p.integer({ min: -1, help: `The most connections at a time; ${DEFAULT_MAX_SESSIONS} if unset or 0.` }),
    maxConnectionsPerSecond: p.integer({ help: "The most new connections a second; no limit if unset or 0." }),
    idleTimeout: p.integer({ help: "Seconds of silence after which a connection is closed; never if unset or 0." }),
    notifyOnConnectionOpen: p.flag({ help: "Logs each connection that opens." }),
    notifyOnConnectionClose: p.flag({
      legacy: legacy && `${legacy}NotifyOnConnectionClose`,
      help: "Logs each connection that closes.",
    }),
    ...keepAliveParameters(legacy && `${legacy}KeepAlive`),
  } satisfies p.Parameters;
}

export function sessionOptionsOf(
  values: p.Values<ReturnType<typeof sessionParameters>>,
): Partial<StreamListenerOptions> {
  return {
    maxSessions: (values.maxSessions ?? 0) > 0 ? values.maxSessions : undefined,
    maxConnectionsPerSecond: values.maxConnectionsPerSecond,
    idleSeconds: values.idleTimeout,
    keepAlive: keepAliveOf(values),
    logsOpen: values.notifyOnConnectionOpen,
    logsClose: values.notifyOnConnectionClose,
  };
}

export function framingParameters(legacy: string) {
  return {
    supportOctetCountedFraming: p.flag({
      legacy: `${legacy}SupportOctetCountedFraming`,
      help: "Reads frames that start with their length. On if unset.",
    }),
    "framing.anyOctetCount": p.flag({
      help: "Takes all digits before a space for a length, even if no PRI follows them.",
    }),
    maxFrameSize: p.integer({
      min: 1,
      max: MAX_FRAME_SIZE,
      help: `The largest length to believe; ${DEFAULT_MAX_FRAME_SIZE} or maxMessageSize if unset.`,
    }),
    addtlFrameDelimiter: p.integer({
      min: -1,
      max: 255,
      legacy: `${legacy}AddtlFrameDelimiter`,
      help: "The code of a byte that ends a message as a line feed does.",
    }),
    discardTruncatedMsg: p.flag({ help: "Discards what is beyond the size limit, instead of making it a message." }),
    "framingFix.cisco.asa": p.flag({ help: "Skips spaces before a frame." }),
  } satisfies p.Parameters;
}

export function framingOf(values: p.Values<ReturnType<typeof framingParameters>>, globals: Globals): SyslogFraming {
  const { addtlFrameDelimiter: delimiter = -1, supportOctetCountedFraming: counts = true } = values;
  const maxCount = values.maxFrameSize ?? Math.max(DEFAULT_MAX_FRAME_SIZE, globals.maxMessageSize);
  const acceptsLong = globals["oversizemsg.input.mode"] === "accept";
  return {
    octetCounting: !counts ? "off" : values["framing.anyOctetCount"] ? "always" : "detect",
    maxCount,
    maxBytes: acceptsLong ? Math.max(maxCount, globals.maxMessageSize) : globals.maxMessageSize,
    discardsExcess: values.discardTruncatedMsg ? "always" : "never",
    endsAtLineFeed: true,
    extraDelimiter: delimiter < 0 ? undefined : asBytes(String.fromCharCode(delimiter)),
    skipsLeadingSpaces: values["framingFix.cisco.asa"] ?? false,
  };
}

/** The same parameters without their directives, for the second place that takes them. */
export function withoutLegacy<Spec extends p.Parameters>(spec: Spec): Spec {
  const entries = Object.entries(spec).map(([name, parameter]) => [name, { ...parameter, legacy: undefined }]);
  return Object.fromEntries(entries) as Spec;
}
