import * as p from "../../module/parameters.js";
import type { KeepAlive } from "../../system/network-options.js";

const MAX_SECONDS = 32_767;
const MAX_PROBES = 127;

/** `legacy` is the directive that switches keep-alive on; the others are named after it. */
export function keepAliveParameters(legacy?: string) {
  const suffixed = (suffix: string): string | undefined => legacy && legacy + suffix;
  return {
    keepAlive: p.flag({ legacy, help: "Sends TCP keep-alive probes, to find peers that vanished. Off if unset." }),
    "keepAlive.time": p.integer({
      max: MAX_SECONDS,
      legacy: suffixed("_time"),
      help: "Seconds of silence before the first probe; 0 for the system's default.",
    }),
    "keepAlive.interval": p.integer({
      max: MAX_SECONDS,
      legacy: suffixed("_intvl"),
      help: "Seconds between probes; 0 for the system's default.",
    }),
    "keepAlive.probes": p.integer({
      max: MAX_PROBES,
      legacy: suffixed("_probes"),
      help: "Unanswered probes that end the connection; 0 for the system's default.",
    }),
  } satisfies p.Parameters;
}

export function keepAliveOf(values: p.Values<ReturnType<typeof keepAliveParameters>>): KeepAlive | undefined {
  if (!values.keepAlive) return undefined;
  return {
    idleSeconds: values["keepAlive.time"] ?? 0,
    intervalSeconds: values["keepAlive.interval"] ?? 0,
    probes: values["keepAlive.probes"] ?? 0,
  };
}
