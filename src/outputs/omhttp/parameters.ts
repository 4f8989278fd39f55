import * as p from "../../module/parameters.js";
import { type Header, headerName, headerValue } from "../http/headers.js";
import {
  DEFAULT_TIMEOUT_MS,
  httpParameters,
  retryCodes,
  retryRuleset,
  retrySwitch,
  statuses,
} from "../http/parameters.js";

/** Only the status counts; the text is for the log. */
export const MAX_REPLY_BYTES = 64 * 1024;

function parseHeader(text: string): Header {
  const colon = text.indexOf(":");
  if (colon < 0) throw new p.ValueError('takes headers such as "X-Source: logs"');
  return [headerName(text.slice(0, colon).trim()), headerValue(text.slice(colon + 1))];
}

const value = p.scalar("text", headerValue);

export const parameters = {
  ...httpParameters(443),
  useHttps: p.flag({
    help: "Uses TLS for a server that names no scheme. If unset, on; but an action without credentials falls back to plain HTTP, with a warning, for a server that speaks no TLS.",
  }),
  restPath: p.text({ secret: true, help: "The path to post to, without its first slash." }),
  dynRestPath: p.flag({ default: false, help: "Takes `restPath` for the name of a template that gives the path." }),
  restPathTimeout: p.integer({ default: 0, help: `Milliseconds to wait for an answer; 0 for ${DEFAULT_TIMEOUT_MS}.` }),
  checkPath: p.text({ secret: true, help: "A path that must answer a GET before a server that failed is used again." }),
  httpContentType: value({ help: "The Content-Type. If unset, that of the batch format, or JSON." }),
  httpHeaderKey: p.scalar("text", headerName)({ help: "The name of one header to add." }),
  httpHeaderValue: value({ secret: true, help: "Its value." }),
  httpHeaders: p.listOf("list", parseHeader)({ secret: true, help: 'Headers to add, each as "Name: value".' }),
  httpRetryCodes: retryCodes,
  httpIgnorableCodes: statuses({ help: "Statuses that count as success." }),
  batch: p.flag({ default: false, aliases: ["bulkMode"], help: "Puts many records in one request." }),
  "batch.format": p.choice(
    "newline",
    "jsonarray",
    "kafkarest",
    "lokirest",
  )({ default: "newline", help: "How the records of a request are joined." }),
  "batch.maxSize": p.size({ default: 100, min: 1, max: 1_000_000, help: "The most records in a request." }),
  "batch.maxBytes": p.size({
    default: 10 * 2 ** 20,
    min: 1,
    aliases: ["maxBytes"],
    help: "The most bytes in a request, before compression. For Loki, 1 MiB at most.",
  }),
  profile: p.choice(
    "loki",
    "hec:splunk:event",
    "hec:splunk:raw",
  )({
    help: "Sets the path and the format for Loki or for Splunk's HTTP Event Collector.",
  }),
  token: value({ secret: true, help: "The token for a Splunk profile." }),
  replyMaxBytes: p.size({ default: 0, help: "The most bytes of an answer that are read, if that is from 1 to 64k." }),
  healthCheckTimeDelay: p.noEffect("`checkPath` is asked only before a server that failed is used again."),
  statsBySenders: p.noEffect("The statistics are those of the whole action."),
  retry: retrySwitch,
  "retry.ruleset": retryRuleset,
  "retry.addMetadata": retryRuleset,
  reloadOnHup: p.noEffect("SIGHUP always reads the certificates again and opens new connections."),
  statsName: p.noEffect("The statistics have the action's name."),
} satisfies p.Parameters;

export type Values = p.Values<typeof parameters>;
