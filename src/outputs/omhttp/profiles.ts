/** A profile sets what one kind of server needs. A path or a template of the config still goes first. */
import { asBytes, type Bytes, validUtf8 } from "../../message/bytes.js";
import type { Message } from "../../message/message.js";
import { escapeJson } from "../../templates/transforms.js";
import { PUSH_PATH } from "./loki.js";
import type { Values } from "./parameters.js";

const SPLUNK_PATHS = { "hec:splunk:event": "services/collector/event", "hec:splunk:raw": "services/collector/raw" };

export function withProfile(values: Values): Values {
  const { profile, restPath, token, httpHeaders = [] } = values;
  if (profile === undefined) return values;
  if (profile === "loki")
    return { ...values, restPath: restPath ?? PUSH_PATH, batch: true, "batch.format": "lokirest" };
  return {
    ...values,
    restPath: restPath ?? SPLUNK_PATHS[profile],
    httpHeaders: [["authorization", `Splunk ${token}`], ...httpHeaders],
  };
}

/** The record of a profile that has a format of its own. */
export function profileRenderer({ profile, template, batch }: Values): ((message: Message) => Bytes) | undefined {
  if (template !== undefined) return undefined;
  if (profile === "hec:splunk:event") return ({ raw }) => validUtf8(asBytes(`{"event":"${escapeJson(raw)}"}`));
  if (profile !== "hec:splunk:raw") return undefined;
  // A batch has line ends between its records already.
  const end = batch ? "" : "\n";
  return ({ raw }) => validUtf8(asBytes(raw.replace(/\n$/, "").replaceAll("\n", "#012") + end));
}
