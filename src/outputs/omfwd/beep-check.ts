import type { Problem } from "../../module/declaration.js";
import { isWideEncoding, parameters, type Values } from "./parameters.js";

/** The RAW profile has a framing of its own, carries only text, and confirms what it gets. */
export function* checkRfc3195(values: Values): Iterable<Problem> {
  const isChanged = (name: keyof Values): boolean => values[name] !== parameters[name].default;
  const conflicts = {
    streamDriverMode: values.streamDriverMode === 1,
    tcp_framing: isChanged("tcp_framing"),
    tcp_frameDelimiter: isChanged("tcp_frameDelimiter"),
    tcp_connection: isChanged("tcp_connection"),
    resendLastMsgOnReconnect: values.resendLastMsgOnReconnect,
    zipLevel: Boolean(values.zipLevel),
    "compression.mode": (values["compression.mode"] ?? "none") !== "none",
    encoding: isWideEncoding(values.encoding ?? ""),
  };
  for (const [parameter, isSet] of Object.entries(conflicts)) {
    if (isSet) yield { parameter, message: `RFC 3195 cannot work with this ${parameter}; use protocol="tcp"` };
  }
}
