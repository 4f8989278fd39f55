/**
 * `TIME HOST TAG TEXT`, where any part may be missing. It guesses as rsyslog does: the first word after the time is
 * the host if it could be a host name, and the tag runs to a space or through a colon. The text keeps its first space.
 */
import { asBytes, type Bytes, isDigit } from "../message/bytes.js";
import { type Message, NIL } from "../message/message.js";
import { INVALID_PRI } from "../message/priority.js";
import { parseRfc3164, parseRfc3339 } from "../message/time-parsing.js";
import { defineParser } from "../module/declaration.js";
import * as p from "../module/parameters.js";
import type { Parser, ParserContext } from "../module/parser.js";
import { RecentTime } from "./shared/recent-time.js";

const parameters = {
  "permit.squareBracketsInHostname": p.flag({ default: false, help: "Takes [192.0.2.1] as a host name." }),
  "permit.slashesInHostname": p.flag({ default: false, help: "Takes relay/host as a host name." }),
  "permit.atSignsInHostname": p.flag({ default: false, help: "Takes source@host as a host name." }),
  "force.tagEndingByColon": p.flag({
    default: false,
    help: "Without a colon the tag is a dash, and the word is text.",
  }),
  "remove.msgFirstSpace": p.flag({ default: false, help: "Drops the space between the tag and the text." }),
  "detect.yearAfterTimestamp": p.flag({ default: false, help: "Takes 2000 to 2099 after the time as its year." }),
  "detect.headerless": p.flag({
    default: false,
    help: "Takes all of a message as text if it has neither a PRI nor a time, and is no JSON.",
  }),
  "headerless.hostname": p.bytes({ help: "The host name of such a message; its sender's if unset." }),
  "headerless.tag": p.bytes({ default: asBytes("headerless"), help: "Its tag." }),
  "headerless.ruleset": p.ruleset({ help: "The ruleset that gets it, in place of its input's." }),
  "headerless.errorFile": p.text({ help: "A file to which it is also appended as it came." }),
  "headerless.drop": p.flag({ default: false, help: "Drops it, after that." }),
};

type Settings = p.Values<typeof parameters>;

/** rsyslog's limit for a host name or tag. What lies beyond it is text. */
const MAX_WORD_BYTES = 510;
const [TAB, SPACE, COLON, OPEN_BRACKET, CLOSE_BRACKET, OPEN_BRACE] = [9, 32, 58, 91, 93, 123];
const [NOT_IN_HOST, INSIDE_HOST, ENDS_HOST] = [0, 1, 2];

function hostByteKinds(settings: Settings): Uint8Array {
  const slash = settings["permit.slashesInHostname"] ? "/" : "";
  const at = settings["permit.atSignsInHostname"] ? "@" : "";
  return Uint8Array.from({ length: 256 }, (_, code) => {
    const character = String.fromCharCode(code);
    if (/[a-zA-Z0-9]/.test(character)) return ENDS_HOST;
    return `._-${slash}${at}`.includes(character) ? INSIDE_HOST : NOT_IN_HOST;
  });
}

function looksLikeJson(raw: Bytes, start: number): boolean {
  for (let index = start; index < raw.length; index++) {
    const code = raw.charCodeAt(index);
    if (code !== SPACE && code !== TAB) return code === OPEN_BRACE || code === OPEN_BRACKET;
  }
  return false;
}

class BsdHeader {
  private readonly times: RecentTime;
  private readonly hostBytes: Uint8Array;
  private readonly permitsBrackets: boolean;
  private readonly needsColon: boolean;
  private readonly dropsSpace: boolean;

  constructor(
    settings: Settings,
    private readonly readsHostAndTag: boolean,
    private readonly takeHeaderless: ((message: Message) => void) | undefined,
  ) {
    const yearAfterTime = settings["detect.yearAfterTimestamp"];
    this.times = new RecentTime((raw, start, received, { defaultOffsetMinutes: offsetMinutes }) => {
      const first = start < raw.length ? raw.charCodeAt(start) : SPACE;
      const iso = isDigit(first) ? parseRfc3339(raw, start) : undefined;
      return iso ?? parseRfc3164(raw, first === SPACE ? start + 1 : start, received, { offsetMinutes, yearAfterTime });
    }, !yearAfterTime);
    this.hostBytes = hostByteKinds(settings);
    this.permitsBrackets = settings["permit.squareBracketsInHostname"];
    this.needsColon = settings["force.tagEndingByColon"];
    this.dropsSpace = settings["remove.msgFirstSpace"];
  }

  readonly parse: Parser = (message, start, hints) => {
    if (message.pri === INVALID_PRI) return false;
    const { raw } = message;
    let position = this.times.read(raw, start, message.received, hints);
    const hasTime = position >= 0;
    if (this.takeHeaderless && !hasTime && start === 0 && !looksLikeJson(raw, 0)) {
      this.takeHeaderless(message);
      return true;
    }
    if (!hasTime) position = start;
    else if (!hints.ignoreTimestamp) message.reported = this.times.time ?? message.received;
    if (this.readsHostAndTag && (hasTime || !looksLikeJson(raw, start))) {
      if (hints.parseHostname) position = this.readHost(message, position);
      position = this.readTag(message, position);
    }
    message.msg = raw.slice(this.dropsSpace && raw[position] === " " ? position + 1 : position);
    return true;
  };

  /** Gives the position after the host and its space, or `start` if the word there is no host name. */
  private readHost(message: Message, start: number): number {
    const { raw } = message;
    const { hostBytes } = this;
    const bracketed = this.permitsBrackets && start < raw.length && raw.charCodeAt(start) === OPEN_BRACKET;
    let end = bracketed ? start + 1 : start;
    let lastKind: number | undefined = NOT_IN_HOST;
    let next = SPACE;
    for (; end < raw.length; end++) {
      const code = raw.charCodeAt(end);
      const kind = hostBytes[code];
      if (kind === NOT_IN_HOST) {
        next = code;
        break;
      }
      lastKind = kind;
    }
    if (bracketed) next = next === CLOSE_BRACKET && raw[++end] === " " ? SPACE : OPEN_BRACKET;
    if (next !== SPACE || lastKind !== ENDS_HOST || end - start > MAX_WORD_BYTES) return start;
    message.hostname = raw.slice(start, end);
    return end + 1;
  }

  private readTag(message: Message, start: number): number {
    const { raw } = message;
    const limit = Math.min(raw.length, start + MAX_WORD_BYTES);
    let end = start;
    let code = SPACE;
    while (end < limit && code !== COLON) {
      code = raw.charCodeAt(end);
      if (code === SPACE) break;
      end++;
    }
    if (this.needsColon && code !== COLON) {
      message.tag = NIL;
      // The space after the header is the start of the text, as it would be after a tag.
      return raw[start - 1] === " " ? start - 1 : start;
    }
    message.tag = raw.slice(start, end);
    return end;
  }
}

function headerlessTaker(settings: Settings, context: ParserContext): ((message: Message) => void) | undefined {
  if (!settings["detect.headerless"]) return undefined;
  const { "headerless.hostname": hostname, "headerless.ruleset": ruleset, "headerless.errorFile": file } = settings;
  const dropAs = settings["headerless.drop"] ? "headerless" : undefined;
  const divert = (dropAs ?? ruleset ?? file) === undefined ? undefined : context.diverter?.({ dropAs, ruleset, file });
  return (message) => {
    message.hostname = hostname ?? message.hostname;
    message.tag = settings["headerless.tag"];
    divert?.(message);
  };
}

export default defineParser({
  name: "pmrfc3164",
  help: "Reads traditional BSD syslog messages. It takes any message, so it belongs at the end of a chain.",
  defaultInstance: "rsyslog.rfc3164",
  parameters,
  needs: (values) => ({ files: [values["headerless.errorFile"]] }),
  sets: () => [],
  create: (values, _module, context) =>
    new BsdHeader(values, context.globals["parser.parseHostnameAndTag"], headerlessTaker(values, context)).parse,
});
