// biome-ignore lint/style/noRestrictedImports: a name in /proc is read without waiting for its process.
import { readFileSync } from "node:fs";
import { asBytes, type Bytes, EMPTY, encodeUtf8 } from "../../message/bytes.js";
import { Flag, Message, type Origin } from "../../message/message.js";
import { localAddressOf } from "../../module/globals.js";
import type { InputContext } from "../../module/input.js";
import { isJournalForwarding, isOwnForward, journalWriters } from "../../module/journal-echo.js";
import type { ParseHints } from "../../module/parser.js";
import { monotonicMs } from "../../support/timing.js";
import type { DatagramBatch, LocalSender, ReadOptions } from "../../system/datagrams.js";
import { RateLimiter } from "../shared/rate-limit.js";
import { parseLocal, rewriteTag } from "./local-parser.js";
import type { Settings } from "./parameters.js";
import { type Annotation, annotationOf } from "./trusted.js";

const INPUT_NAME = asBytes("imuxsock");
/** Above what a sender can pass with the kernel's default buffers, which is 208 KiB. */
const MAX_OVERSIZE_BYTES = 1 << 20;

type Datagrams = Pick<DatagramBatch, "isClean" | "datagram" | "sentBytes" | "time" | "localSender">;

/** One socket of an input. */
export interface Source {
  readonly origin: Origin;
  readonly path: string;
  readonly jail: string | undefined;
}

/** What is worked out once for each sender of a batch. */
interface Profile extends Annotation {
  readonly pidSuffix: Bytes;
}

const NO_PROFILE: Profile = { text: EMPTY, variables: undefined, attested: undefined, pidSuffix: EMPTY };

function nameOfProcess(pid: number): string {
  if (pid === 0) return "";
  try {
    return ` (${readFileSync(`/proc/${pid}/comm`, "utf8")
      .trimEnd()
      .replace(/[\0-\x1f]/g, " ")})`;
  } catch {
    return "";
  }
}

/** A space or a control character in a host name would shift the fields of a log line. */
function hostnameOfJail(name: string): Bytes {
  return encodeUtf8(name.replace(/[\0- \x7f]/g, "_"));
}

/** Turns the datagrams of one input into messages. */
export class Reception {
  readonly readOptions: ReadOptions;
  private readonly maxBytes: number;
  private readonly oversizeMode: "truncate" | "split" | "accept";
  private readonly keepsTime: boolean;
  private readonly hints: ParseHints;
  private readonly limiter: RateLimiter<string> | undefined;
  private readonly profiles: WeakMap<LocalSender, Profile> | undefined;
  private readonly ownPid: number;
  /** Always empty, unless journald forwards to this socket. */
  private readonly journalWriters: readonly Bytes[];
  /** The pid of the message that the limiter is looking at. */
  private judgedPid = 0;

  constructor(
    private readonly settings: Settings,
    private readonly context: InputContext,
  ) {
    const { globals, account } = context;
    this.maxBytes = globals.maxMessageSize;
    this.oversizeMode = globals["oversizemsg.input.mode"];
    const needsWhole = this.oversizeMode !== "truncate" || globals["oversizemsg.errorfile"] !== undefined;
    const extended = settings["annotate.extended"];
    this.readOptions = {
      maxBytes: needsWhole ? Math.max(this.maxBytes, MAX_OVERSIZE_BYTES) : this.maxBytes,
      detail: extended ? "cgroup" : settings.annotate ? "process" : "ids",
    };
    this.keepsTime = !settings.ignoreTimestamp && !settings.useSysTimeStamp;
    const { ignoreTimestamp } = settings;
    const parseHostname = settings.parseHostname || settings.ignoreHostname;
    this.hints = { parseHostname, ignoreTimestamp, defaultOffsetMinutes: undefined };
    this.profiles = extended || settings.annotate || settings.usePIDFromSystem ? new WeakMap() : undefined;
    this.ownPid = settings.ignoreOwnMessages ? process.pid : -1;
    this.journalWriters = isJournalForwarding(settings.socket) ? journalWriters(context) : [];
    const limit = { intervalSeconds: settings["rateLimit.interval"], burst: settings["rateLimit.burst"] };
    this.limiter =
      limit.intervalSeconds > 0
        ? new RateLimiter(limit, account, (sender) => sender + nameOfProcess(this.judgedPid))
        : undefined;
  }

  get limitedSenders(): number {
    return this.limiter?.size ?? 0;
  }

  sourceAt(path: string, jail: string | undefined): Source {
    const fromHost = this.settings.hostname ?? (jail === undefined ? this.context.hostname : hostnameOfJail(jail));
    const fromIp = this.settings.localIPIF ?? localAddressOf(this.context.globals);
    return { origin: { inputName: INPUT_NAME, fromHost, fromIp }, path, jail };
  }

  read(source: Source, batch: Datagrams, first: number, end: number): Message[] {
    const { limiter, settings } = this;
    const isClean = batch.isClean(this.context.sanitizer);
    const nowMs = limiter ? monotonicMs() : 0;
    const mayEcho = this.journalWriters.length > 0;
    const messages: Message[] = [];
    let sender: LocalSender | undefined;
    let profile = NO_PROFILE;
    let limiterKey = "";
    for (let row = first; row < end; row++) {
      if (batch.localSender(row) !== sender) {
        sender = batch.localSender(row);
        profile = this.profileOf(sender);
        if (limiter) limiterKey = this.limiterKeyOf(sender, source);
      }
      const sentBytes = batch.sentBytes(row);
      if (sentBytes === 0 || sender.pid === this.ownPid || (mayEcho && isOwnForward(sender.pid, batch.datagram(row)))) {
        this.skip(sentBytes);
        continue;
      }
      const isOversize = sentBytes > this.maxBytes;
      const text = isOversize ? this.fitted(batch.datagram(row)) : batch.datagram(row);
      const message = new Message(isClean ? text : this.cleaned(text, profile), source.origin, batch.time(row));
      this.parse(message, profile);
      if (limiter && message.severity >= settings["rateLimit.severity"] && !limiter.admit(limiterKey, nowMs)) continue;
      if (isOversize) messages.push(...this.partsOfOversize(message, profile, batch, row));
      else messages.push(profile === NO_PROFILE ? message : annotated(message, profile));
    }
    return messages;
  }

  stop(): void {
    this.limiter?.stop();
  }

  /**
   * The key is also the sender's name in notices. A jail's key holds its path, as jails in different folders can have
   * the same name.
   */
  private limiterKeyOf({ pid, uid }: LocalSender, { path, jail }: Source): string {
    if (this.settings["rateLimit.per"] === "socket") return jail === undefined ? path : `jail ${jail} (${path})`;
    this.judgedPid = pid;
    return `${pid === 0 ? `user ${uid}` : `process ${pid}`}${jail === undefined ? "" : ` in jail ${jail}`}`;
  }

  private skip(sentBytes: number): void {
    if (sentBytes === 0) this.context.account.count("empty");
    else this.context.account.dropQuietly("own-message");
  }

  private profileOf(sender: LocalSender): Profile {
    if (this.profiles === undefined) return NO_PROFILE;
    let profile = this.profiles.get(sender);
    if (profile === undefined) {
      const annotation = annotationOf(sender, this.settings, this.context.sanitizer);
      profile = { ...annotation, pidSuffix: this.settings.usePIDFromSystem ? asBytes(`[${sender.pid}]:`) : EMPTY };
      this.profiles.set(sender, profile);
    }
    return profile;
  }

  /** As in rsyslog, a line feed before an annotation is not at the end, so it stays. */
  private cleaned(text: Bytes, profile: Profile): Bytes {
    const { sanitizer } = this.context;
    return profile.text === EMPTY ? sanitizer.clean(text) : sanitizer.escape(text);
  }

  private parse(message: Message, { pidSuffix }: Profile): void {
    if (!this.settings.useSpecialParser) {
      this.context.parse(message, this.hints);
      if (this.settings.ignoreHostname) message.hostname = message.origin.fromHost;
      return;
    }
    parseLocal(message, this.keepsTime, this.settings.ignoreHostname);
    if (pidSuffix !== EMPTY) rewriteTag(message, pidSuffix);
  }

  private fitted(datagram: Bytes): Bytes {
    return this.oversizeMode === "accept" ? datagram : datagram.slice(0, this.maxBytes);
  }

  /** The parts of a split message all have its header, so that the rules keep them together. */
  private partsOfOversize(head: Message, profile: Profile, batch: Datagrams, row: number): Message[] {
    const { context, maxBytes } = this;
    const datagram = batch.datagram(row);
    context.oversize(new Message(context.sanitizer.clean(datagram), head.origin, head.received));
    const parts = [head];
    for (let at = maxBytes; this.oversizeMode === "split" && at < datagram.length; at += maxBytes) {
      const piece = datagram.slice(at, at + maxBytes);
      const part = head.copy();
      part.raw = at + maxBytes < datagram.length ? context.sanitizer.escape(piece) : this.cleaned(piece, profile);
      part.msg = part.raw;
      if (part.raw !== EMPTY) parts.push(part);
    }
    if (this.oversizeMode === "truncate" || batch.sentBytes(row) > datagram.length) {
      (parts.at(-1) as Message).flags |= Flag.truncated;
      context.account.count("truncated");
    }
    return parts.map((part) => annotated(part, profile));
  }
}

function annotated(message: Message, { text, variables, attested }: Profile): Message {
  message.attested = attested;
  if (text !== EMPTY) {
    message.raw = asBytes(message.raw + text);
    message.msg = asBytes(message.msg + text);
  }
  if (variables === undefined) return message;
  message.flags |= Flag.trusted;
  if (message.variables === undefined) {
    message.variables = variables;
  } else {
    message.variables = message.variables.writable();
    for (const [name, value] of variables.entries()) message.variables.set(name, value, true);
  }
  return message;
}
