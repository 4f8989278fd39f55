/** The messages that parsers have set apart, from when they are parsed until their input submits them. */
import type { Message } from "../message/message.js";
import type { Diversion } from "../module/parser.js";
import type { Account } from "../stats/account.js";
import { describeError } from "../support/errors.js";
import { JsonLinesFile } from "../support/json-lines-file.js";

/** What may wait for one file. The copies beyond it are left out. */
const MAX_WAITING_BYTES = 4 * 2 ** 20;

/** Gathers what comes during one write for the next. */
class CopyFile {
  private waiting = "";
  private isWriting = false;

  constructor(private readonly file: JsonLinesFile) {}

  add({ raw }: Message, account: Account): void {
    if (this.waiting.length >= MAX_WAITING_BYTES) {
      account.notice("copy-left-out", `left a message out of ${this.file.path}, which is too slow`);
      return;
    }
    // Joining makes a copy, where + would keep the whole batch alive.
    this.waiting += [raw, "\n"].join("");
    if (!this.isWriting) void this.write(account);
  }

  private async write(account: Account): Promise<void> {
    this.isWriting = true;
    while (this.waiting !== "") {
      const data = Buffer.from(this.waiting, "latin1");
      this.waiting = "";
      await this.file.appendLines([data]).catch((error: unknown) => {
        account.notice("copy-failed", `cannot write ${this.file.path}: ${describeError(error)}`);
      });
    }
    this.isWriting = false;
  }
}

export class Diversions {
  /** Whether any parser of the chain may set a message apart. */
  areUsed = false;
  private readonly marks = new WeakMap<Message, Diversion & { readonly copies: CopyFile | undefined }>();

  readonly diverter = (diversion: Diversion): ((message: Message) => void) => {
    const copies = diversion.file === undefined ? undefined : new CopyFile(new JsonLinesFile(diversion.file));
    const mark = { ...diversion, copies };
    this.areUsed = true;
    return (message) => void this.marks.set(message, mark);
  };

  /** Copies and drops what is marked for that, and gives the rest. */
  sift(messages: Message[], account: Account): Message[] {
    const kept = messages.filter((message) => {
      const mark = this.marks.get(message);
      mark?.copies?.add(message, account);
      if (mark?.dropAs !== undefined) account.dropQuietly(mark.dropAs);
      return mark?.dropAs === undefined;
    });
    return kept.length === messages.length ? messages : kept;
  }

  rulesetOf(message: Message): string | undefined {
    return this.marks.get(message)?.ruleset;
  }
}
