/**
 * The chat of one link, with its timeouts and retries. Records pass all the while, also after the chat has failed: the
 * device may be logged in from before, and a prompt that comes late is still answered.
 */
import { type Bytes, bytesOf } from "../../message/bytes.js";
import { Chat, type ChatOutput } from "../../serial/chat.js";
import type { Link } from "../../serial/link.js";
import { describeError } from "../../support/errors.js";
import { sleep } from "../../support/timing.js";
import type { DeviceHistory } from "./dialogue.js";
import type { Owner } from "./owner.js";

/** How often a chat that is due again looks whether the user of the console has left. */
const TYPIST_CHECK_MS = 1000;

export interface LoginSession {
  owner(): Owner;
  isPaused(): boolean;
  pass(output: ChatOutput): void;
  works(): void;
  fails(cause: Error): void;
  hangUp(cause: Error): void;
}

/**
 * "unproven": all is sent, but the device may yet hang up because it refuses the password.
 * "accepted": it has not, but an echo may still come. "over": the stream is no longer looked at.
 */
type State = "running" | "failed" | "unproven" | "accepted" | "over";

export class Login {
  private state: State = "running";
  private readonly chat: Chat;
  private readonly history: DeviceHistory;
  private timer: NodeJS.Timeout | undefined = undefined;
  /** Ends the wait for the next attempt. */
  private waiting = new AbortController();
  /** What is to be sent once the pause after an earlier failure is over. Undefined from then on. */
  private deferred: Bytes[] | undefined = undefined;
  private hasSeenRecord = false;

  constructor(
    private readonly link: Link,
    private readonly session: LoginSession,
  ) {
    const { settings, dialogue } = session.owner();
    this.history = dialogue.historyOf(link.peer);
    const stream = {
      ends: `\x03\x05${(settings.messageEnd ?? []).map((end) => end.at(-1)).join("")}`,
      stripsHighBit: settings.stripHighBit,
      hasCheckByte: settings.ack === "stx-etx-xor",
    };
    this.chat = new Chat(stream, (text) => (this.deferred ? this.deferred.push(text) : link.write?.(text)));
  }

  /** Whether the chat is running, so that no keep-alive text may be sent. */
  get isTalking(): boolean {
    return this.state === "running";
  }

  get isOver(): boolean {
    return this.state === "over";
  }

  start(): void {
    this.stopClocks();
    this.state = "running";
    this.deferred = [];
    this.hasSeenRecord = false;
    try {
      this.chat.run(this.session.owner().dialogue.steps());
    } catch (error) {
      this.fail(describeError(error));
      return;
    }
    const { signal } = this.waiting;
    if (this.history.isChatDue) this.begin();
    else void this.history.whenChatDue(signal).then(() => signal.aborted || this.begin());
  }

  /** A device on a network gives its first prompt only to a new connection. */
  private startAgain(cause: string): void {
    if (this.link.isTty) this.start();
    else this.session.hangUp(new Error(cause));
  }

  push(chunk: Buffer): void {
    const { chat } = this;
    const { progress, awaitsReply, isFinished } = chat;
    chat.push(bytesOf(chunk));
    if (chat.progress > progress && !this.deferred) this.advance();
    else if (isFinished && awaitsReply) this.timer?.refresh();
    if (this.state === "failed") chat.releaseLine();
    const output = chat.read();
    // A digit is taken as the sign of a record, and so of a login that worked, as few refusals hold one.
    if (this.state === "unproven" && !this.hasSeenRecord && /\d/.test(output.records)) {
      this.hasSeenRecord = true;
      this.session.works();
    }
    this.session.pass(output);
  }

  /** Restarts the timeout after a pause in reading, during which the device may well have answered. */
  resumed(): void {
    this.timer?.refresh();
  }

  /** Returns the cause, with what the chat knows about it. */
  lost(cause: unknown): unknown {
    const { state, chat } = this;
    this.end();
    if (state === "failed" || state === "over" || this.deferred) return cause;
    const mayBeRefused = state !== "accepted" && chat.hasSentAll && !this.hasSeenRecord;
    this.delayNextAttempt(mayBeRefused);
    if (!mayBeRefused && state !== "running") return cause;
    const when = mayBeRefused
      ? "right after the chat; is the password right?"
      : `in step ${chat.progress + 1} of the chat`;
    const explained = new Error(`${describeError(cause)} ${when}`);
    this.report(explained);
    return explained;
  }

  end(): void {
    if (this.state === "over") return;
    this.state = "over";
    this.stopClocks();
    this.chat.end();
    this.session.pass(this.chat.read());
  }

  private begin(): void {
    for (const text of this.deferred ?? []) this.link.write?.(text);
    this.deferred = undefined;
    this.advance();
  }

  private advance(): void {
    const { settings } = this.session.owner();
    this.stopClocks();
    this.timer = setTimeout(() => this.timedOut(), settings["chat.timeout"] * 1000);
    this.state = this.chat.isFinished ? "unproven" : "running";
    if (!this.chat.isFinished) return;
    // A last step that only waits has seen the device accept the login.
    if (settings.chat?.at(-1)?.send === "") this.accept();
    else if (this.history.failures === 0) this.session.works();
  }

  private accept(): void {
    this.state = "accepted";
    this.history.forgetFailures();
    this.session.works();
  }

  private timedOut(): void {
    const { chat, session } = this;
    if (session.isPaused()) return;
    if (this.state === "running") {
      const seconds = session.owner().settings["chat.timeout"];
      this.fail(`step ${chat.progress + 1} of the chat did not get the text that it waits for within ${seconds} s`);
    } else if (chat.isFinished) {
      if (this.state === "unproven") this.accept();
      if (!chat.awaitsReply) this.end();
    }
  }

  private fail(cause: string): void {
    this.stopClocks();
    this.state = "failed";
    this.chat.releaseLine();
    this.session.pass(this.chat.read());
    this.delayNextAttempt(true);
    this.report(new Error(cause));
    void this.retry(cause, this.waiting.signal);
  }

  private delayNextAttempt(mayBeRefused: boolean): void {
    const { settings, dialogue } = this.session.owner();
    this.history.chatFailed(settings["chat.retry"] * 1000, mayBeRefused);
    void dialogue.readSecret();
  }

  private report(cause: Error): void {
    this.session.owner().context.account.count("chat.failed");
    this.session.fails(cause);
  }

  /** It never types into the session of a user at the console. */
  private async retry(cause: string, signal: AbortSignal): Promise<void> {
    await this.history.whenChatDue(signal);
    await this.session.owner().dialogue.readSecret();
    while (!signal.aborted && this.session.owner().console.hasTypist) await sleep(TYPIST_CHECK_MS, signal);
    if (!signal.aborted) this.startAgain(cause);
  }

  private stopClocks(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.waiting.abort();
    this.waiting = new AbortController();
  }
}
