import { asBytes, type Bytes, EMPTY } from "./bytes.js";
import type { JsonObject } from "./json.js";
import { DEFAULT_PRI } from "./priority.js";
import type { Receipt } from "./receipt.js";
import type { Timestamp } from "./time.js";

/** Where messages come from. All messages of one socket, peer or file share one. */
export interface Origin {
  readonly inputName: Bytes;
  readonly fromHost: Bytes;
  readonly fromIp: Bytes;
  /** In decimal. Only network inputs set it, and only for a config that reads it. */
  readonly fromPort?: Bytes;
}

/** The bits of Message.flags. Disk queues store them: never renumber. The top bit of 16 is theirs. */
export const Flag = {
  /** Parsed as RFC 5424, so `protocol-version` is 1. */
  rfc5424: 1,
  /** The last parsing modifier succeeded: `parsesuccess`. */
  parsed: 2,
  /** Made by immark. */
  mark: 4,
  /** The daemon's own. */
  internal: 8,
  /** Cut at the size limit. */
  truncated: 16,
  /** The sender's pid, uid and so on in `$!` came from the kernel and /proc. */
  trusted: 32,
  /** It stands for a record that a file could not take: `raw` is the rendered text, and `tag` the file's name. */
  rendered: 64,
  /** One line that no input has escaped, so text such as "#012" is its own. */
  verbatim: 128,
} as const;

/** Where a waiting message goes if its action is down. */
export interface FallbackLink {
  readonly action: object;
  /** The message as it was when the rules reached that action. */
  readonly message: Message;
  /** Whether it has passed that action's `execOnly` settings, which must see it only once. */
  admitted: boolean;
}

export const NIL = asBytes("-");

/** Every message has this one shape, which keeps the compiled rules monomorphic. A new one is unparsed: all text. */
export class Message {
  pri = DEFAULT_PRI;
  flags = 0;
  /** `timereported`. */
  reported: Timestamp;
  hostname: Bytes;
  tag = EMPTY;
  msg: Bytes;
  /** RFC 5424's header fields. While undefined, they derive from the tag when asked for. */
  appName: Bytes | undefined = undefined;
  procId: Bytes | undefined = undefined;
  msgId = NIL;
  structuredData = NIL;
  /** A cache; clear it when the tag changes. */
  programName: Bytes | undefined = undefined;
  /** Made when first asked for. */
  uuid: Bytes | undefined = undefined;
  /** `$!`. It may be shared: change it as `message.variables = message.variables.writable()`. */
  variables: JsonObject | undefined = undefined;
  /** `$.` */
  locals: JsonObject | undefined = undefined;
  /** What the kernel and /proc said about the sender. Unlike `$!`, no rule can change it. Disk queues do not keep it. */
  attested: JsonObject | undefined = undefined;
  /** These two are the daemon's, for the way out. A copy has neither. */
  receipt: Receipt | undefined = undefined;
  fallback: FallbackLink | undefined = undefined;

  constructor(
    /** `rawmsg`: as received, with control characters already escaped. */
    public raw: Bytes,
    public origin: Origin,
    /** `timegenerated`. */
    readonly received: Timestamp,
  ) {
    this.reported = received;
    this.hostname = origin.fromHost;
    this.msg = raw;
  }

  get facility(): number {
    return this.pri >> 3;
  }

  get severity(): number {
    return this.pri & 7;
  }

  /** A snapshot that later rules cannot change. */
  copy(): Message {
    const copy = new Message(this.raw, this.origin, this.received);
    copy.pri = this.pri;
    copy.flags = this.flags;
    copy.reported = this.reported;
    copy.hostname = this.hostname;
    copy.tag = this.tag;
    copy.msg = this.msg;
    copy.appName = this.appName;
    copy.procId = this.procId;
    copy.msgId = this.msgId;
    copy.structuredData = this.structuredData;
    copy.programName = this.programName;
    copy.uuid = this.uuid;
    copy.variables = this.variables?.share();
    copy.locals = this.locals?.share();
    copy.attested = this.attested;
    return copy;
  }
}
