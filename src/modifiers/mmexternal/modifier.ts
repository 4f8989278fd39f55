/** Keeps a copy of the program running. Where this rejects, the message goes on unchanged. */
import { asBytes, type Bytes, decodeUtf8 } from "../../message/bytes.js";
import { JsonObject } from "../../message/json.js";
import { parseJsonPrefix } from "../../message/json-text.js";
import type { Message } from "../../message/message.js";
import { setProperties } from "../../message/set-properties.js";
import type { WaitingModifier } from "../../module/declaration.js";
import type { OutputContext } from "../../module/output.js";
import { Program, type ProgramContext } from "../../outputs/programs/program.js";
import { Transcript } from "../../outputs/programs/transcript.js";
import type { OutletAccount } from "../../stats/ledger.js";
import { backoffMs } from "../../support/backoff.js";
import { monotonicMs, STALL_MS } from "../../support/timing.js";
import { Conversation } from "./conversation.js";
import { Deadline } from "./deadline.js";
import type { Settings } from "./parameters.js";

const CLOSE_TIMEOUT_MS = 1000;
const MIN_ANSWER_BYTES = 1 << 20;
/** A few messages in a row may each crash a program that works for all others. After more, restarts are spaced out. */
const QUICK_RESTARTS = 10;
const [FIRST_PAUSE_MS, MAX_PAUSE_MS] = [250, 10_000];
const SHOWN_BYTES = 200;

class Timeout extends Error {}

export class ExternalModifier implements WaitingModifier {
  private readonly account: OutletAccount;
  private readonly programContext: ProgramContext;
  private readonly render: (message: Message) => Bytes;
  private readonly ignoreCase: boolean;
  private readonly maxAnswerBytes: number;
  private readonly stall: Deadline;
  private readonly timeout: Deadline | undefined;
  private conversation: Conversation | undefined = undefined;
  /** Resolves when the last copy has ended. The next may need what that one holds. */
  private stopped: Promise<void> = Promise.resolve();
  private failures = 0;
  private pause: { readonly untilMs: number; readonly cause: unknown } | undefined = undefined;
  private isStalled = false;
  private isClosed = false;

  constructor(
    private readonly settings: Settings,
    context: OutputContext,
  ) {
    const { binary, output, responseTimeout, "interface.input": input } = settings;
    const answers = settings["interface.output"] === "json";
    const { account, globals } = context;
    this.account = account;
    this.render = context.property(input === "fulljson" ? "jsonmesg" : input);
    this.ignoreCase = !globals["variables.caseSensitive"];
    this.maxAnswerBytes = Math.max(MIN_ANSWER_BYTES, 16 * globals.maxMessageSize);
    this.stall = new Deadline(STALL_MS, () => {
      this.isStalled = true;
      account.down(`${binary[0]} has taken ${STALL_MS / 1000} s over one message, and its ruleset waits`);
    });
    const giveUp = (): void =>
      this.conversation?.end(new Timeout(`${binary[0]} did not respond within ${responseTimeout} ms`));
    this.timeout = answers && responseTimeout > 0 ? new Deadline(responseTimeout, giveUp) : undefined;
    this.programContext = {
      settings: {
        binary,
        confirmMessages: answers,
        confirmTimeout: Number.POSITIVE_INFINITY,
        signalOnClose: false,
        closeTimeout: CLOSE_TIMEOUT_MS,
        killUnresponsive: true,
      },
      account,
      transcript: output === undefined ? undefined : new Transcript(output, 0o600, context),
      running: new Set(),
      strays: new Set(),
    };
  }

  async modify(message: Message): Promise<void> {
    if (this.pause && monotonicMs() < this.pause.untilMs) throw this.pause.cause;
    // A line feed in the text would be taken for a second message.
    const answer = await this.exchange(asBytes(`${this.render(message).replaceAll("\n", "#012")}\n`)).catch((cause) => {
      this.fail(cause);
      throw cause;
    });
    [this.failures, this.pause] = [0, undefined];
    this.account.up();
    if (answer === undefined) return;
    const members = parseJsonPrefix(answer, 0, { ignoreCase: this.ignoreCase })?.value;
    if (members instanceof JsonObject) return setProperties(message, members, this.ignoreCase);
    const shown = decodeUtf8(answer.slice(0, SHOWN_BYTES));
    throw new Error(`${this.settings.binary[0]} gave an invalid reply, which is no JSON object: '${shown}'`);
  }

  refresh(): void {
    this.programContext.transcript?.reopen();
    this.pause = undefined;
    if (this.isStalled) this.conversation?.end(`${this.settings.binary[0]} hung, and is started again`);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    this.conversation?.end(`${this.settings.binary[0]} was stopped before it answered`);
    this.retire(this.isStalled);
    await this.stopped;
    await this.programContext.transcript?.close();
  }

  /**
   * If a program that has worked ends without reading the line, the line is not to blame, and the next copy gets it.
   */
  private async exchange(line: Bytes): Promise<Bytes | undefined> {
    const conversation = this.conversation?.isOpen ? this.conversation : await this.restart();
    try {
      return await this.watch(conversation, line);
    } catch (error) {
      if (conversation.asked === 1 || error instanceof Timeout || conversation.hasRead) throw error;
      conversation.end(error as Error);
      return this.exchange(line);
    }
  }

  private async watch(conversation: Conversation, line: Bytes): Promise<Bytes | undefined> {
    this.stall.start();
    this.timeout?.start();
    try {
      if (this.settings["interface.output"] === "json") return await conversation.ask(line);
      return void (await conversation.tell(line));
    } finally {
      this.isStalled = false;
      this.stall.cancel();
      this.timeout?.cancel();
    }
  }

  private async restart(): Promise<Conversation> {
    const old = this.conversation;
    if (old) {
      this.account.notice("restart", `${old.failure?.message ?? old.program.fate}, and is started again`);
      this.retire(true);
    }
    await this.stopped;
    if (!this.isClosed) {
      const program = await Program.start(this.programContext);
      if (program.stdout) this.programContext.transcript?.follow(program.stdout);
      this.conversation = new Conversation(program, this.maxAnswerBytes);
    }
    if (this.conversation && !this.isClosed) return this.conversation;
    this.retire(true);
    throw new Error(`${this.settings.binary[0]} was stopped`);
  }

  private fail(cause: unknown): void {
    // One that cannot even be started gets no quick restarts.
    this.failures = Math.max(this.failures + 1, this.conversation ? 0 : QUICK_RESTARTS + 1);
    this.retire(true);
    if (this.failures <= QUICK_RESTARTS || this.isClosed) return;
    const pauseMs = backoffMs(this.failures - QUICK_RESTARTS, FIRST_PAUSE_MS, MAX_PAUSE_MS);
    this.pause = { untilMs: monotonicMs() + pauseMs, cause };
    this.account.down(cause);
  }

  /** Stops the running copy. Unless it is killed, it may read the rest of its input first. */
  private retire(kills: boolean): void {
    const program = this.conversation?.program;
    this.conversation = undefined;
    if (program === undefined) return;
    if (kills) program.kill();
    this.stopped = program.stop().then(() => {
      const unread = program.written - program.taken;
      if (unread > 0 && this.settings["interface.output"] === "none")
        this.account.notice(
          "unread",
          (bytes) => `${program.name} ended with ${bytes} bytes of messages unread`,
          unread,
        );
    });
  }
}
